// A quick first pass over the contenders for a cut of the plane. Most are far from it.
//
// The cut is divided into *slots*, and in each the site that is closest to the cut stands guard. A site
// between two guards loses to the first on all of the cut before any point m where it loses to it, since
// their difference is monotone, and likewise to the second after m. So one height decides.
#pragma once
#include "construct/cut_lines.hpp"

namespace annstore {

template <class Line>
class CutScreen {
public:
    // Returns the contenders that may have a claim.
    const SiteList& pass(const Line& line, SiteTable sites, Contenders contenders, double from, double to) {
        constexpr int MAX_SLOTS = 256;
        const size_t count = contenders.count();
        const int last = least(int(square_root(double(count))), MAX_SLOTS - 1);
        const double scale = least((last + 1) / (to - from), LARGEST);
        slots.assign(last + 1, {});
        slot_of.resize(greatest(slot_of.size(), count));
        uint8_t* next = slot_of.data();
        contenders.for_each([&, all = slots.data()](int site) {
            const Shape shape = line.shape_of(sites[site]);
            const int slot = int(clamped<double>((shape.along - from) * scale, 0, last));
            *next++ = uint8_t(slot);
            if (shape.across < all[slot].guard.across) all[slot].guard = shape;
        });
        set_bars(line, from, to);

        passed.resize(count);
        int* end = passed.data();
        next = slot_of.data();
        contenders.for_each([&, all = slots.data()](int site) {
            const Slot& slot = all[*next++];
            *end = site;
            end += !(line.height(line.shape_of(sites[site]), slot.point) > slot.bar);
        });
        passed.resize(end - passed.data());
        return passed;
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
    std::vector<uint8_t> slot_of;
    SiteList passed;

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
