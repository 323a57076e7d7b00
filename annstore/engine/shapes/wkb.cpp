#include "shapes/wkb.hpp"

#include <algorithm>
#include <cmath>

namespace annstore {
namespace {

struct Malformed : std::exception {
    const char* cause;

    explicit Malformed(const char* cause) : cause(cause) {}
};

class WkbReader {
public:
    WkbReader(std::string_view wkb, int32_t srid, PathArrays& out) : rest(wkb), srid(srid), out(out) {}

    // `only` is the type that its parent allows, or 0 for any.
    void read_geometry(int depth, uint32_t only) {
        const uint32_t type = read_header();
        refuse_if(only && type != only, "a part of the geometry is not of the kind that it declares");
        if (type == POINT) return read_path(PathKind::POINT, 1);
        const auto count = take<uint32_t>();
        if (type == LINE) return read_path(PathKind::LINE, count);
        refuse_if(type != POLYGON && depth == MAX_NESTING,
                  "its collections are nested more than 32 deep; flatten them");
        const size_t paths = out.kinds.size();
        for (uint32_t i = 0; i < count; i++) {
            if (type == POLYGON) read_path(i ? PathKind::HOLE : PathKind::SHELL, take<uint32_t>());
            else read_geometry(depth + 1, type == COLLECTION ? 0 : type - POLYGON);
        }
        const bool lacks_shell =
            type == POLYGON && out.kinds.size() > paths && PathKind(out.kinds[paths]) == PathKind::HOLE;
        refuse_if(lacks_shell, "a polygon has a hole but no shell");
    }

private:
    enum Type : uint32_t { POINT = 1, LINE, POLYGON, COLLECTION = 7, LAST_CURVE = 14, LAST_SURFACE = 17 };
    static constexpr const char* CUT_SHORT = "the value is not a whole geometry in WKB";

    std::string_view rest;
    const int32_t srid;
    PathArrays& out;
    bool is_swapped = false;
    size_t vertex_bytes = 0;
    int64_t vertices = 0;

    static void refuse_if(bool is_wrong, const char* cause) {
        if (is_wrong) throw Malformed(cause);
    }

    template <class T>
    T number_at(const char* at) const {
        char bytes[sizeof(T)];
        std::memcpy(bytes, at, sizeof bytes);
        if (is_swapped) std::reverse(bytes, bytes + sizeof bytes);
        T number;
        std::memcpy(&number, bytes, sizeof number);
        return number;
    }
    const char* take_bytes(size_t count) {
        refuse_if(count > rest.size(), CUT_SHORT);
        rest.remove_prefix(count);
        return rest.data() - count;
    }
    template <class T>
    T take() {
        return number_at<T>(take_bytes(sizeof(T)));
    }

    uint32_t read_header() {
        constexpr uint32_t HAS_Z = 1U << 31;
        constexpr uint32_t HAS_M = 1U << 30;
        constexpr uint32_t HAS_SRID = 1U << 29;
        const auto order = take<uint8_t>();
        is_swapped = order != (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
        const auto word = take<uint32_t>();
        const uint32_t code = word & ~(HAS_Z | HAS_M | HAS_SRID);
        const uint32_t type = code % 1000;
        const uint32_t ordinates = code / 1000;  // ISO's 1 is a height, 2 a measure, and 3 both
        refuse_if(order > 1 || type < POINT || type > LAST_SURFACE || ordinates > 3,
                  "the value is not a geometry in WKB");
        refuse_if(type > LAST_CURVE,
                  "it is a surface of triangles or faces; give those as polygons, or as a Mesh");
        refuse_if(type > COLLECTION, "it has a curve; approximate that by a line");
        vertex_bytes =
            sizeof(double) * (2 + (word & HAS_Z || ordinates & 1) + (word & HAS_M || ordinates & 2));
        const int32_t named = word & HAS_SRID ? take<int32_t>() : 0;
        refuse_if(srid && named > 0 && named != srid, "its SRID is not that of the others");
        return type;
    }

    void read_path(PathKind kind, uint32_t count) {
        const char* first = take_bytes(count * vertex_bytes);
        vertices += count;
        refuse_if(vertices > MAX_VERTICES, "it has over 16,777,216 vertices; divide it");
        auto vertex = [&](size_t i) {
            const char* at = first + i * vertex_bytes;
            return Vec2{number_at<double>(at), number_at<double>(at + sizeof(double))};
        };
        if (!count || (kind == PathKind::POINT && std::isnan(vertex(0)[0]) && std::isnan(vertex(0)[1])))
            return;
        refuse_if(kind == PathKind::LINE && count < 2, "a line has only one vertex");
        if (kind == PathKind::SHELL || kind == PathKind::HOLE) {
            refuse_if(count < 3, "a ring has fewer than three vertices");
            refuse_if(!(vertex(0) == vertex(count - 1)), "a ring does not end where it starts");
        }
        const size_t start = out.vertices.size();
        out.vertices.resize(start + 2 * size_t(count));
        for (size_t i = 0; i < count; i++) std::copy_n(vertex(i).components, 2, &out.vertices[start + 2 * i]);
        out.path_starts.push_back(out.path_starts.back() + count);
        out.kinds.push_back(int8_t(kind));
    }
};

}  // namespace

const char* read_wkb(std::string_view wkb, int32_t srid, PathArrays& out) {
    const char* cause = nullptr;
    try {
        if (!wkb.empty()) WkbReader(wkb, srid, out).read_geometry(0, 0);
    } catch (const Malformed& fault) {
        cause = fault.cause;
        out.kinds.resize(out.shape_starts.back());
        out.path_starts.resize(out.kinds.size() + 1);
        out.vertices.resize(2 * out.path_starts.back());
    }
    out.shape_starts.push_back(int64_t(out.kinds.size()));
    return cause;
}

}  // namespace annstore
