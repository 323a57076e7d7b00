// Tells which points lie in one polygon of a query, from the shadows of its edges.
#pragma once
#include <vector>

#include "shapes/globe.hpp"

namespace annstore {

template <class Surface>
class Area {
public:
    // The edges all cast shadows, and must outlive it. Consecutive ones lie close together.
    Area(const Edge* edges, size_t count) : edges(edges) {
        levels.emplace_back(count);
        for (size_t i = 0; i < count; i++) levels[0][i] = Surface::shadow_of(edges[i]);
        while (levels.back().size() > 1) {
            std::vector<Box<2>> above((levels.back().size() + RUN - 1) / RUN);
            for (size_t i = 0; i < levels.back().size(); i++) above[i / RUN].include(levels.back()[i]);
            levels.push_back(std::move(above));
        }
    }

    const Box<2>& box() const { return levels.back()[0]; }

    bool holds(const Vec2& point) const {
        bool is_inside = false;
        for_each_spelling<Surface>(point, box(), [&](const Vec2& spelt) {
            is_inside = is_inside || is_shaded_oddly(spelt, levels.size() - 1, 0);
        });
        return is_inside;
    }

private:
    static constexpr size_t RUN = 16;
    const Edge* edges;
    std::vector<std::vector<Box<2>>> levels;  // each box holds a run of those of the level before

    bool is_shaded_oddly(const Vec2& point, size_t level, size_t number) const {
        if (level == 0) return Surface::shades(edges[number], point);
        const std::vector<Box<2>>& below = levels[level - 1];
        bool is_odd = false;
        for (size_t i = number * RUN; i < least((number + 1) * RUN, below.size()); i++)
            if (below[i].holds(point)) is_odd ^= is_shaded_oddly(point, level - 1, i);
        return is_odd;
    }
};

}  // namespace annstore
