// A quick first pass over the contenders for a cut of the plane. Most are far from it.
//
// The cut is divided into *slots*, and in each a site that is close to the cut stands guard. A site
// between two guards loses to the first on all of the cut before any point m where it loses to it, since
// their difference is monotone, and likewise to the second after m. So one height decides.
#pragma once
#include "construct/planar/cut_lines.hpp"

namespace annstore {

template <class Line>
class CutScreen {
public:
    // Returns the contenders that may have a claim.
    const SiteList& pass(const Line line, SiteTable sites, Contenders contenders, double from, double to) {
        constexpr double MAX_SLOTS = 1024;
        const size_t count = contenders.count();
        slots.assign(size_t(least(square_root(double(count)), MAX_SLOTS)), {});
        const double scale = least((double(slots.size()) - 0.5) / (to - from), LARGEST);
        auto slot_of = [=, all = slots.data()](const Shape& shape) -> Slot& {
            return all[int((clamped(shape.along, from, to) - from) * scale)];
        };
        // Any site will do as a guard, so a sample is enough.
        const int step = 1 + floor_log2(count) / 4;
        for (int site = contenders.begin; site < contenders.end; site += step) {
            const Shape shape = line.shape_of(sites[site]);
            Shape& guard = slot_of(shape).guard;
            const Shape both[] = {guard, shape};  // a branch here would often be mispredicted
            guard = both[shape.across < guard.across];
        }
        set_bars(line, from, to);

        passed.resize(greatest(passed.size(), count));
        int* end = passed.data();
        contenders.for_each([&](int site) {
            const Shape shape = line.shape_of(sites[site]);
            const Slot& slot = slot_of(shape);
            *end = site;
            end += !(line.height(shape, slot.point) > slot.bar);
        });
        survivors.assign(passed.data(), end);
        return survivors;
    }

private:
    using Shape = typename Line::Shape;
    struct Slot {
        Shape guard{0, INF};
        const Shape* before = nullptr;
        double point = 0;
        double bar = INF;
    };

    std::vector<Slot> slots;
    SiteList passed;  // it only grows, since growing clears it
    SiteList survivors;

    // With a guard on one side only, m is the cut's other end.
    void set_bars(const Line& line, double from, double to) {
        const Shape* before = nullptr;
        for (Slot& slot : slots) {
            slot.before = before;
            if (slot.guard.across < INF) before = &slot.guard;
        }
        const Shape* after = nullptr;
        for (auto slot = slots.rbegin(); slot != slots.rend(); ++slot) {
            before = slot->before;
            if (before && after) slot->point = clamped(crossing(line, *before, *after), from, to);
            else slot->point = after ? from : to;
            auto bar_of = [&](const Shape* guard) {
                if (!guard) return 0.0;
                return line.height(*guard, slot->point) +
                       line.margin_of({line.height(*guard, from), line.height(*guard, to)});
            };
            if (before || after) slot->bar = greatest(bar_of(before), bar_of(after));
            if (slot->guard.across < INF) after = &slot->guard;
        }
    }

    // It only has to be near.
    static double crossing(const Line& line, const Shape& first, const Shape& second) {
        const double lead = line.height(second, first.along) - first.across;
        const double lag = line.height(first, second.along) - second.across;
        const double at = first.along + (second.along - first.along) * (lead / (lead + lag));
        return magnitude(at) < INF ? at : first.along;
    }
};

}  // namespace annstore
