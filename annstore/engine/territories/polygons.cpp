#include "territories/polygons.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "numeric/orientation.hpp"

namespace annstore {
namespace {

class PolygonWriter {
public:
    explicit PolygonWriter(Territories& out) : out(out) {}

    // Those of one owner.
    void write(const Border** begin, const Border** end) {
        std::sort(begin, end, [](const Border* a, const Border* b) { return a->from < b->from; });
        borders = begin;
        count = end - begin;
        find_rings();
        const auto is_shell = [](const Ring& ring) { return ring.is_shell; };
        const auto shells = uint32_t(std::count_if(rings.begin(), rings.end(), is_shell));
        if (!shells) return;
        for (size_t hole = 0; hole < rings.size(); hole++)
            if (Ring* shell = rings[hole].is_shell ? nullptr : shell_around(rings[hole]))
                shell->holes.push_back(hole);
        if (shells > 1) write_header(MULTIPOLYGON, shells);
        for (const Ring& ring : rings) {
            if (!ring.is_shell) continue;
            write_header(POLYGON, uint32_t(ring.holes.size() + 1));
            write_ring(ring);
            for (const size_t hole : ring.holes) write_ring(rings[hole]);
        }
        out.ids.push_back(borders[0]->owner);
        out.ends.push_back(int64_t(out.wkb.size()));
    }

private:
    static constexpr uint32_t POLYGON = 3;
    static constexpr uint32_t MULTIPOLYGON = 6;
    static constexpr ptrdiff_t OFF_THE_PATH = -1;

    struct Ring {
        size_t begin;  // in `vertices`, where it ends with its first one again
        size_t end;
        Box<2> box;
        bool is_shell;
        std::vector<size_t> holes;
    };

    Territories& out;
    const Border** borders = nullptr;
    ptrdiff_t count = 0;
    // A vertex is known by the first border that leaves it.
    std::vector<ptrdiff_t> place_on_path;
    std::vector<char> is_used;
    std::vector<std::pair<ptrdiff_t, const Border*>> path;
    std::vector<Vec2> vertices;
    std::vector<Ring> rings;

    ptrdiff_t vertex_at(const Vec2& point) const {
        auto is_before = [](const Border* border, const Vec2& sought) { return border->from < sought; };
        const ptrdiff_t found = std::lower_bound(borders, borders + count, point, is_before) - borders;
        if (found == count || !(borders[found]->from == point))
            throw Corrupt("a territory's outline has a gap");
        return found;
    }

    // Where a territory touches itself, the sharpest turn to the left stays with the same part.
    ptrdiff_t next_from(ptrdiff_t vertex, const Border& last) const {
        auto turn_to = [&](ptrdiff_t next) {
            const Vec2 way = last.to - last.from;
            const Vec2 onward = borders[next]->to - last.to;
            return std::atan2(way[0] * onward[1] - way[1] * onward[0], dot(way, onward));
        };
        ptrdiff_t best = vertex;
        for (ptrdiff_t next = vertex + 1; next < count && borders[next]->from == last.to; next++)
            if (turn_to(next) > turn_to(best)) best = next;
        return best;
    }

    // A ring may not touch itself, so one is cut off whenever a walk comes back to a vertex.
    void find_rings() {
        place_on_path.assign(count, OFF_THE_PATH);
        is_used.assign(count, false);
        vertices.clear();
        rings.clear();
        for (ptrdiff_t first = 0; first < count; first++) {
            if (is_used[first]) continue;
            ptrdiff_t vertex = vertex_at(borders[first]->from);
            for (ptrdiff_t next = first; !is_used[next]; next = next_from(vertex, *borders[next])) {
                is_used[next] = true;
                place_on_path[vertex] = ptrdiff_t(path.size());
                path.emplace_back(vertex, borders[next]);
                vertex = vertex_at(borders[next]->to);
                if (place_on_path[vertex] != OFF_THE_PATH) cut_off_ring(place_on_path[vertex]);
            }
        }
    }

    void cut_off_ring(size_t from) {
        Ring ring{vertices.size(), 0, {}, false, {}};
        const Border* last = path.back().second;
        for (size_t i = from; i < path.size(); last = path[i++].second) {
            const auto [vertex, border] = path[i];
            place_on_path[vertex] = OFF_THE_PATH;
            if (border->line != MISSING && border->line == last->line) continue;
            vertices.push_back(border->from);
            ring.box.include({border->from, border->from});
        }
        path.resize(from);
        const size_t size = vertices.size() - ring.begin;
        if (size < 3) return;
        const Vec2* own = &vertices[ring.begin];
        const size_t lowest = std::min_element(own, own + size) - own;
        ring.is_shell =
            orientation(own[(lowest + size - 1) % size], own[lowest], own[(lowest + 1) % size]) > 0;
        vertices.push_back(Vec2(own[0]));
        ring.end = vertices.size();
        rings.push_back(std::move(ring));
    }

    // The innermost. Of rings that do not cross, an inner one has the smaller box.
    Ring* shell_around(const Ring& hole) {
        std::vector<Ring*> shells;
        for (Ring& ring : rings)
            if (ring.is_shell && ring.box.holds(hole.box.low) && ring.box.holds(hole.box.high))
                shells.push_back(&ring);
        auto size = [](const Ring* ring) { return squared_length(ring->box.high - ring->box.low); };
        std::sort(shells.begin(), shells.end(), [&](Ring* a, Ring* b) { return size(a) < size(b); });
        for (Ring* shell : shells)
            if (shell == shells.back() || encloses(*shell, hole)) return shell;
        return nullptr;
    }

    // By the even-odd rule, at the first vertex of the hole that is not the shell's too.
    bool encloses(const Ring& shell, const Ring& hole) const {
        const Vec2* begin = &vertices[shell.begin];
        const Vec2* end = begin + (shell.end - shell.begin);
        for (size_t i = hole.begin; i < hole.end; i++) {
            const Vec2& point = vertices[i];
            if (std::find(begin, end, point) != end) continue;
            bool is_inside = false;
            for (const Vec2* a = begin; a + 1 < end; a++)
                if (const bool rises = a[1][1] > point[1]; rises != (a[0][1] > point[1]))
                    is_inside ^= (orientation(a[0], a[1], point) > 0) == rises;
            return is_inside;
        }
        return false;
    }

    template <class T>
    void append(const T* values, size_t number) {
        const auto* bytes = reinterpret_cast<const uint8_t*>(values);
        out.wkb.insert(out.wkb.end(), bytes, bytes + number * sizeof(T));
    }

    void write_header(uint32_t kind, uint32_t parts) {
        const uint32_t fields[] = {kind, parts};
        out.wkb.push_back(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
        append(fields, 2);
    }

    void write_ring(const Ring& ring) {
        const auto size = uint32_t(ring.end - ring.begin);
        append(&size, 1);
        append(&vertices[ring.begin], size);
    }
};

}  // namespace

Territories join_borders(const Border* borders, size_t count) {
    // They come in runs of one owner, and it is quicker to sort those.
    std::vector<std::pair<int64_t, const Border*>> runs;
    for (size_t i = 0; i < count; i++)
        if (!i || borders[i].owner != borders[i - 1].owner) runs.emplace_back(borders[i].owner, borders + i);
    std::sort(runs.begin(), runs.end());
    Territories territories;
    PolygonWriter writer(territories);
    std::vector<const Border*> own;
    for (size_t run = 0; run < runs.size(); run++) {
        const auto [owner, first] = runs[run];
        for (const Border* border = first; border < borders + count && border->owner == owner; border++)
            own.push_back(border);
        if (run + 1 < runs.size() && runs[run + 1].first == owner) continue;
        writer.write(own.data(), own.data() + own.size());
        own.clear();
    }
    return territories;
}

}  // namespace annstore
