#include "shapes/ledges.hpp"

#include <algorithm>

#include "numeric/vec.hpp"

namespace annstore {
namespace {

using Ledges = std::vector<Ledge>;

// These change only the number of ledges, and how many a point is in.
constexpr size_t FEW_LEDGES = 8;
constexpr double LEDGE_GROWTH = 4;
constexpr int MAX_HALVINGS = 64;

// Ledges at that height, which cast what is left where these shadows have cancelled in pairs.
Ledges cast_onto(const Ledges& ledges, double height) {
    std::vector<double> ends;
    for (const Ledge& ledge : ledges) ends.insert(ends.end(), {ledge.west, ledge.east});
    std::sort(ends.begin(), ends.end());
    Ledges cast;
    for (size_t i = 0; i < ends.size(); i += 2) {
        if (!cast.empty() && cast.back().east == ends[i]) cast.back().east = ends[i + 1];
        else if (ends[i] < ends[i + 1]) cast.push_back({ends[i], ends[i + 1], height});
    }
    return cast;
}

struct Tile {
    Ledges ledges;
    double top;

    // Above the highest ledge the shadows may all have cancelled.
    void lower_top() {
        if (!cast_onto(ledges, top).empty()) return;
        top = -INF;
        for (const Ledge& ledge : ledges) top = greatest(ledge.height, top);
        auto casts_nothing = [&](const Ledge& ledge) { return ledge.height == top; };
        ledges.erase(std::remove_if(ledges.begin(), ledges.end(), casts_nothing), ledges.end());
    }

    std::pair<Tile, Tile> halves() const {
        Box<2> box;
        for (const Ledge& ledge : ledges) box.include({{ledge.west, ledge.height}, {ledge.east, top}});
        const Vec2 sides = box.high - box.low;
        const Vec2 middle = (box.low + box.high) * 0.5;
        return sides[0] > sides[1] ? west_and_east(middle[0]) : below_and_above(middle[1]);
    }

private:
    std::pair<Tile, Tile> west_and_east(double cut) const {
        Tile west{{}, top};
        Tile east{{}, top};
        for (const Ledge& ledge : ledges) {
            if (ledge.west < cut) west.ledges.push_back({ledge.west, least(ledge.east, cut), ledge.height});
            if (ledge.east > cut)
                east.ledges.push_back({greatest(ledge.west, cut), ledge.east, ledge.height});
        }
        return {west, east};
    }

    std::pair<Tile, Tile> below_and_above(double cut) const {
        Tile below{{}, cut};
        Tile above{{}, top};
        for (const Ledge& ledge : ledges) (ledge.height < cut ? below : above).ledges.push_back(ledge);
        for (const Ledge& ledge : cast_onto(below.ledges, cut)) above.ledges.push_back(ledge);
        return {below, above};
    }
};

// `allowed` is how many ledges the tile may become.
void divide_tile(Tile tile, double allowed, int depth,
                 const std::function<void(const Ledge&, double)>& emit) {
    tile.lower_top();
    if (tile.ledges.size() > FEW_LEDGES && depth < MAX_HALVINGS) {
        auto [first, second] = tile.halves();
        const double growth = allowed / double(first.ledges.size() + second.ledges.size());
        if (growth >= 1) {
            tile.ledges = Ledges();
            for (Tile* half : {&first, &second}) {
                const double share = growth * double(half->ledges.size());
                divide_tile(std::move(*half), share, depth + 1, emit);
            }
            return;
        }
    }
    for (const Ledge& ledge : tile.ledges) emit(ledge, tile.top);
}

}  // namespace

void localise(Ledges ledges, double top, const std::function<void(const Ledge&, double)>& emit) {
    const double allowed = LEDGE_GROWTH * double(ledges.size());
    divide_tile({std::move(ledges), top}, allowed, 0, emit);
}

}  // namespace annstore
