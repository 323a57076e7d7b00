// What the samples of a box prove holds between them, and traced boundaries are within the tolerance.
#include "support/memory_host.hpp"
#include "support/scene.hpp"
#include "territories/measure.hpp"
#include "territories/samples.hpp"
#include "territories/tracer.hpp"

namespace annstore::tests {
namespace {

// Python measures the others.
bool is_native(const Scene& scene) {
    const std::string& family = scene.reference->settings.family;
    return family != "gauge" && family != "bregman";
}

Form form_of(const Scene& scene) {
    const std::string& family = scene.reference->settings.family;
    const Numbers& parameters = scene.reference->settings.parameters;
    const bool has_costs = scene.layout().has_costs;
    if (scene.domain().shape == Domain::GLOBE) return Form::SPHERE;
    if (family == "cosine") return Form::COSINE;
    if (family == "jensen-shannon") return Form::JENSEN_SHANNON;
    if (family == "hellinger") return has_costs ? Form::HELLINGER : Form::SIMPLE;
    if (scene.domain().shape == Domain::POSITIVE) return Form::MONOTONE;
    if (family == "minkowski" || family == "ellipsoid" || (family == "periodic" && parameters[0] != 2))
        return Form::CONVEX;
    const bool is_square =
        family.substr(0, 2) == "sq" || ((family == "periodic" || family == "diagonal") && parameters[1] != 0);
    return has_costs && !is_square ? Form::CONVEX : Form::SIMPLE;
}

// A scene's sites, as the tracer takes them. Some are nearly copies of others.
struct Contest {
    Scene& scene;
    std::vector<Vec2> places;
    Numbers terms;
    Owners all;
    Curves curves{};

    explicit Contest(Scene& scene) : scene(scene) {
        const Layout& layout = scene.layout();
        scene.add_scattered_sites(2 + scene.random.one_of({0, 3, 30}));
        for (int copies = scene.random.one_of({0, 0, 2}); copies > 0; copies--) add_near_copy();
        const Numbers& parameters = scene.reference->settings.parameters;
        const Form form = form_of(scene);
        const int x_axis = form == Form::SPHERE && parameters[0] != 0;
        for (int j = 0; j < scene.count(); j++) {
            const Site site = scene.sites()[j];
            places.push_back({site.coordinate(x_axis), site.coordinate(1 - x_axis)});
            if (form == Form::SPHERE) places[j][0] = std::remainder(places[j][0], 360);
            terms.push_back(layout.weight(site) * (form == Form::SPHERE ? parameters[1] : 1));
            terms.push_back(layout.has_costs ? site.at(layout.cost_field()) : 0);
            terms.insert(terms.end(), site[layout.after_weight()], site[layout.cost_field()]);
            all.push_back(j);
        }
        curves.units = units_under(form, *scene.geometry);
        curves.measure = native_measure(scene.geometry, scene.sites(), x_axis, curves.units);
        curves.form = form;
        curves.terms = {terms.data(), terms.size() / all.size()};
        if (scene.reference->settings.family == "periodic") curves.period = {parameters[2], parameters[3]};
        curves.domain = {{-LARGEST, -LARGEST}, {LARGEST, LARGEST}};
    }

    // About a site or the far side of one. None if rounding would hide its shape, or it leaves the domain.
    std::optional<Box<2>> random_box() {
        Random& random = scene.random;
        const Vec2 site = places[random.below(scene.count())];
        const double apart = largest_magnitude(site - places[random.below(scene.count())]);
        const double reach = curves.form == Form::SPHERE && random.chance(0.5) ? 90 : apart;
        Vec2 centre =
            site + Vec2{random.between(-1, 1), random.between(-1, 1)} * (reach * random.decades(-2, 0.5));
        if (random.chance(0.3)) centre = centre + curves.period * 0.5;
        if (curves.form == Form::SPHERE && random.chance(0.2))
            centre = {std::remainder(centre[0] + 180, 360), -centre[1]};
        const Vec2 half =
            Vec2{random.decades(-1, 0), random.decades(-1, 0)} * (reach * random.decades(-2, 0.3));
        const Box<2> box{centre - half, centre + half};
        const double size = largest_magnitude(half);
        const bool is_plain = size > 1e-5 * largest_magnitude(centre) && size > 1e-30 && size < 1e30;
        const bool is_inside =
            curves.form == Form::SPHERE
                ? Box<2>{{-180, -90}, {180, 90}}.holds(box.low) && box.high[0] <= 180 && box.high[1] <= 90
                : scene.domain().shape != Domain::POSITIVE || least(box.low[0], box.low[1]) > 1e-3 * size;
        return is_plain && is_inside ? std::optional(box) : std::nullopt;
    }

    // Extremes are mostly on the perimeter.
    Vec2 random_offset() {
        return make_vec<2>([&](int) { return clamped(scene.random.between(-1.5, 1.5), -1.0, 1.0); });
    }

    Numbers values_at(const Vec2& point) const {
        Numbers values(all.size());
        curves.measure(&point, 1, all, values.data());
        return values;
    }

    bool wins_at(int site, const Vec2& point) const {
        const Numbers values = values_at(point);
        const double lowest = *std::min_element(values.begin(), values.end());
        return site == NOBODY ? lowest == INF : values[site] <= lowest * (1 + PROMISED_ROUNDING);
    }

private:
    void add_near_copy() {
        Random& random = scene.random;
        const double* first = scene.sites()[random.below(scene.count())].numbers;
        Numbers row(first, first + scene.layout().stored_width);
        const double apart = magnitude(first[0] - scene.sites()[0].coordinate(0)) +
                             magnitude(first[1] - scene.sites()[1].coordinate(1));
        const double step = random.chance(0.2) ? 0 : apart * random.decades(-4, -1);
        const Numbers place = scene.domain().legal(
            {row[0] + step * random.between(-1, 1), row[1] + step * random.between(-1, 1)});
        if (scene.domain().shape != Domain::GLOBE || magnitude(row[0]) + step < 90)
            std::copy_n(place.begin(), 2, row.begin());
        if (scene.layout().is_weighted && random.chance(0.5)) row[2] *= 1 - random.decades(-4, -1);
        const Layout& layout = scene.layout();
        if (layout.width_before_cost() > layout.after_weight().first && random.chance(0.5))
            row[layout.after_weight().first] *= 1 + random.decades(-4, -1);  // a matrix's first entry
        scene.try_to_add(row);
    }
};

void check_errors(Contest& contest, const Samples& samples, int site, int other) {
    const Grid& grid = samples.grid;
    const auto [plane, error] = samples.difference(site, other);
    const FittedPlane own_plane(grid, samples.of(site).values);
    const bool loses = samples.loses_to(site, other);
    double slack = 0;
    for (const int each : {site, other})
        for (int i = 0; i < grid.count; i++)
            slack = greatest(PROMISED_ROUNDING * samples.of(each).values[i], slack);
    if (!(slack > 1e-100 && slack < 1e100)) return;
    for (int trial = 0; trial < 24; trial++) {
        Vec2 offset = contest.random_offset();
        if (grid.count == 3) offset[1] = offset[0];
        const Vec2 point = grid.centre + Vec2{offset[0] * grid.half[0], offset[1] * grid.half[1]};
        double values[2];
        samples.errors->measure(&point, 1, {site, other}, values);
        const double own_error = magnitude(values[0] - own_plane.centre - dot(own_plane.rise, offset));
        expect(own_error <= samples.of(site).error + slack, "a site's error holds:", own_error,
               samples.of(site).error);
        const double found = magnitude(values[0] - values[1] - plane.centre - dot(plane.rise, offset));
        expect(found <= error + slack, "a difference's error holds:", found, error);
        expect(!loses || values[0] >= values[1] - slack, "the loser is no nearer:", values[0], values[1]);
    }
}

// The owners along the four sides of a box.
struct Perimeter {
    std::vector<Crossing> crossings[2][2];
    annstore::Patch patch;

    Perimeter(Boundaries& boundaries, const Box<2>& box, const Owners& all) : patch{box, {}} {
        for (int k = 0; k < 2; k++) {
            for (int end = 0; end < 2; end++) {
                const Line line = side_of(k, end);
                const int first = boundaries.winner_at(line.point(line.from), all);
                std::vector<Crossing>& own = crossings[k][end];
                find_crossings(boundaries, line, first, boundaries.winner_at(line.point(line.to), all), all,
                               own);
                patch.sides[k][end] = {first, own.data(), own.data() + own.size()};
            }
        }
    }

    Line side_of(int k, int end) const {
        const Box<2>& box = patch.box;
        return {k, (end ? box.high : box.low)[1 - k], box.low[k], box.high[k]};
    }
};

}  // namespace

CONTRACT(a_distance_is_within_its_error_of_the_plane_through_its_samples) {
    for_each_scene({200, {2}, is_native}, [](Scene& scene) {
        Contest contest(scene);
        Samples samples(contest.places.data(), scene.count(), contest.curves);
        for (int trial = 0; trial < 30; trial++) {
            std::optional<Box<2>> box = contest.random_box();
            if (!box) continue;
            const bool is_line = scene.random.chance(0.3);
            if (const int across = scene.random.below(2); is_line) box->high[across] = box->low[across];
            samples.move_to(*box, is_line);
            samples.take(contest.all);
            const int site = scene.random.chance(0.5) ? scene.count() - 1 : scene.random.below(scene.count());
            // The nearest other site bends most like it.
            auto gap = [&](int each) {
                return each == site ? INF : length_of(contest.places[each] - contest.places[site]);
            };
            const int nearest = *std::min_element(contest.all.begin(), contest.all.end(),
                                                  [&](int a, int b) { return gap(a) < gap(b); });
            check_errors(contest, samples, site, nearest);
            check_errors(contest, samples, scene.random.below(scene.count()), site);
        }
        return true;
    });
}

// Lines of longitude and latitude bend most in wide boxes, and near a pole.
CONTRACT(an_arc_is_within_its_error_in_a_wide_box) {
    Random random(0);
    auto anywhere = [&] { return Numbers{random.between(-180, 180), random.between(-90, 90)}; };
    Scene scene = Scene::of("geographic", {anywhere(), anywhere(), anywhere(), anywhere()}, {0, 1});
    Contest contest(scene);
    Samples samples(contest.places.data(), scene.count(), contest.curves);
    for (int trial = 0; trial < trials(5000); trial++) {
        const Vec2 half{random.decades(0, 2), random.decades(-1, 1.5)};
        const Vec2 centre{random.between(-1, 1) * (180 - half[0]),
                          random.one_of({1.0, random.between(-1, 1)}) * (90 - half[1])};
        samples.move_to({centre - half, centre + half}, false);
        samples.take(contest.all);
        check_errors(contest, samples, random.below(scene.count()), random.below(scene.count()));
    }
}

CONTRACT(a_site_with_a_cost_may_win_between_samples_at_which_it_loses) {
    const auto geometry = make_geometry({"hellinger", 2, 3, false, {}, {}, /*has_costs=*/true});
    const int width = geometry->layout().site_width;
    const Vec2 places[] = {{1, 1}, {2, 2}};
    const double terms[] = {1, 0, 1, 0.4};
    Numbers rows;
    for (const int site : {0, 1}) {
        rows.insert(rows.end(), {places[site][0], places[site][1], terms[2 * site + 1]});
        rows.resize(size_t(site + 1) * width);
        insist(!geometry->derive({&rows[size_t(site) * width]}), "the site is served");
    }
    const Box<2> box{{1.5, 1.8}, {5.5, 2.2}};
    const Measure measure = native_measure(geometry, {rows.data(), width}, 0, Units::DISTANCE);
    const Curves curves{measure, Units::DISTANCE, Form::HELLINGER, {terms, 2}, {}, 1, box};
    Samples samples(places, 2, curves);
    samples.move_to(box, false);
    samples.take({0, 1});
    insist(samples.pivots == Owners{0}, "the first site wins at every sample");
    expect(!samples.loses_to(1, 0), "the second wins at its own place");
}

// Two planes, the second of which is lower where x < 1/4. At x = 0 both are too large for that to show.
CONTRACT(rounding_at_a_sample_decides_nothing) {
    const Vec2 places[] = {{9, 9}, {9, 9}};
    const double terms[] = {1, 0, 1, 0};
    const Measure measure = [](const Vec2* points, int count, const Owners& sites, double* out) {
        for (const int site : sites)
            for (int i = 0; i < count; i++) {
                const double x = points[i][0];
                *out++ = x == 0 ? 0x1p60 + site * 256 : 1 + site * (x - 0.25);
            }
    };
    const Box<2> line{{0, 0}, {1, 0}};
    for (const Form form : {Form::MONOTONE, Form::SIMPLE}) {
        const Curves curves{measure, Units::DISTANCE, form, {terms, 2}, {}, 1, line};
        Samples samples(places, 2, curves);
        samples.move_to(line, true);
        samples.take({0, 1});
        expect(!samples.loses_to(1, 0) && !samples.tie_once(1, 0), "the samples leave it in doubt");
        const auto [plane, error] = samples.difference(1, 0);
        expect(error >= 512, "the error allows for a step of each value:", error);
    }
}

CONTRACT(a_site_is_not_measured_as_a_great_multiple_of_one_that_is_all_cost) {
    const Vec2 places[] = {{0, 0}, {0, 0}};
    const double terms[] = {1e-20, 1, 1, 0};
    const Measure measure = [&](const Vec2* points, int count, const Owners& sites, double* out) {
        for (const int site : sites)
            for (int i = 0; i < count; i++)
                *out++ = terms[2 * site] * length_of(points[i]) + terms[2 * site + 1];
    };
    const Box<2> box{{-0.1, -0.1}, {0.1, 0.1}};
    const Curves curves{measure, Units::DISTANCE, Form::SPHERE, {terms, 2}, {}, 1, box};
    Samples samples(places, 2, curves);
    samples.move_to({box.low * 1e-9, box.high * 1e-9}, false);
    samples.take({0, 1});
    expect(samples.difference(1, 0).error >= samples.of(1).error, "its own error remains");
}

CONTRACT(a_line_has_the_right_owner_within_a_quarter_of_the_tolerance) {
    for_each_scene({100, {2}, is_native}, [](Scene& scene) {
        Contest contest(scene);
        for (int trial = 0; trial < 4; trial++) {
            const std::optional<Box<2>> box = contest.random_box();
            if (!box) continue;
            const Line line{0, box->low[1], box->low[0], box->high[0]};
            contest.curves.tolerance = (line.to - line.from) / scene.random.one_of({2, 8, 64});
            const auto boundaries = curved_boundaries(contest.places.data(), scene.count(), contest.curves);
            auto winner_at = [&](double at) { return boundaries->winner_at(line.point(at), contest.all); };
            std::vector<Crossing> crossings;
            int owner = winner_at(line.from);
            find_crossings(*boundaries, line, owner, winner_at(line.to), contest.all, crossings);
            crossings.push_back({INF, NOBODY});
            const double step = contest.curves.tolerance / 16;
            int wrong = 0;  // steps in a row
            auto next = crossings.begin();
            for (int i = 0; line.from + i * step < line.to; i++) {
                for (; next->at < line.from + i * step; ++next) owner = next->after;
                wrong = contest.wins_at(owner, line.point(line.from + i * step)) ? 0 : wrong + 1;
                expect(wrong <= 4, "its owner wins nearby:", line.from + i * step);
            }
        }
        return true;
    });
}

CONTRACT(a_box_keeps_every_site_that_wins_in_it) {
    for_each_scene({60, {2}, is_native}, [](Scene& scene) {
        Contest contest(scene);
        const auto boundaries = curved_boundaries(contest.places.data(), scene.count(), contest.curves);
        for (int trial = 0; trial < 20; trial++) {
            const std::optional<Box<2>> box = contest.random_box();
            if (!box) continue;
            Owners kept;
            boundaries->narrow(*box, contest.all, {}, kept);
            kept.push_back(NOBODY);
            const Grid grid(*box, false);
            for (int i = 0; i < 12; i++) {
                const Vec2 offset = contest.random_offset();
                const Vec2 point = grid.centre + Vec2{offset[0] * grid.half[0], offset[1] * grid.half[1]};
                auto wins = [&](int site) { return contest.wins_at(site, point); };
                expect(std::any_of(kept.begin(), kept.end(), wins), "the winner is kept:", point[0],
                       point[1]);
            }
        }
        return true;
    });
}

CONTRACT(straight_boundaries_keep_every_site_that_wins_in_a_box_or_on_its_side) {
    Random random(0);
    for (int trial = 0; trial < trials(300); trial++) {
        auto anywhere = [&] { return Vec2{random.between(0, 1), random.between(0, 1)}; };
        const bool has_costs = trial % 2;
        std::vector<Vec2> places;
        Numbers costs;
        Owners all;
        for (int site = 0; site < 40; site++) {
            places.push_back(anywhere());
            costs.push_back(has_costs ? random.between(0, 0.1) : 0);
            all.push_back(site);
        }
        auto winner_at = [&](const Vec2& point) {
            auto value = [&](int site) { return squared_length(point - places[site]) + costs[site]; };
            return *std::min_element(all.begin(), all.end(),
                                     [&](int a, int b) { return value(a) < value(b); });
        };
        const auto boundaries = straight_boundaries(places.data(), has_costs ? costs.data() : nullptr, 40);
        const Box<2> box = Box<2>::around(anywhere(), anywhere());
        const Perimeter perimeter(*boundaries, box, all);
        Owners around;
        for (int side = 0; side < 4; side++) {
            const Line line = perimeter.side_of(side / 2, side % 2);
            const double at = random.between(line.from, line.to);
            int owner = around.emplace_back(perimeter.patch.sides[side / 2][side % 2].first);
            for (const Crossing& crossing : perimeter.crossings[side / 2][side % 2]) {
                around.push_back(crossing.after);
                if (crossing.at < at) owner = crossing.after;
            }
            expect(owner == winner_at(line.point(at)), "a side has the right owner:", at);
        }
        Owners kept;
        boundaries->narrow(box, all, random.chance(0.5) ? around : Owners{}, kept);
        for (int i = 0; i < 50; i++) {
            const int winner =
                winner_at(make_vec<2>([&](int k) { return random.between(box.low[k], box.high[k]); }));
            expect(std::count(kept.begin(), kept.end(), winner) == 1, "the winner is kept:", winner);
        }
    }
}

// A point's owner is found by going along the box's bottom and then up, through every chord on the way.
CONTRACT(a_point_far_from_every_chord_is_in_the_territory_of_its_winner) {
    for_each_scene({16, {2}, is_native}, [](Scene& scene) {
        Contest contest(scene);
        std::optional<Box<2>> box;
        for (int trial = 0; trial < 20 && !box; trial++) box = contest.random_box();
        if (!box) return false;
        // There, sites that are nearly on one ray leave most of the box to be cut down to the tolerance.
        const int steps = contest.curves.form == Form::JENSEN_SHANNON ? 30 : 300;
        const double tolerance = contest.curves.tolerance = length_of(box->high - box->low) / steps;
        const auto boundaries = curved_boundaries(contest.places.data(), scene.count(), contest.curves);
        const Perimeter perimeter(*boundaries, *box, contest.all);
        std::vector<Chord> chords;
        MemoryHost host;
        Tracer(*boundaries, host, [&](const std::vector<Chord>& some) {
            chords.insert(chords.end(), some.begin(), some.end());
        }).trace(perimeter.patch, contest.all);

        for (int trial = 0; trial < 300; trial++) {
            const Vec2 point =
                make_vec<2>([&](int k) { return scene.random.between(box->low[k], box->high[k]); });
            int owner = perimeter.patch.sides[0][0].first;
            for (const Crossing& crossing : perimeter.crossings[0][0])
                if (crossing.at < point[0]) owner = crossing.after;
            double highest = -INF;
            double gap = INF;
            for (const Chord& chord : chords) {
                const Vec2 step = chord.to - chord.from;
                const double along = clamped(dot(point - chord.from, step) / squared_length(step), 0.0, 1.0);
                gap = least(length_of(chord.from + step * along - point), gap);
                if ((chord.from[0] < point[0]) == (chord.to[0] < point[0])) continue;
                const double y = chord.from[1] + step[1] * ((point[0] - chord.from[0]) / step[0]);
                if (y > point[1] || y < highest) continue;
                highest = y;
                owner = step[0] > 0 ? chord.left : chord.right;
            }
            expect(gap <= tolerance || contest.wins_at(owner, point), "its owner wins:", point[0], point[1],
                   gap / tolerance);
        }
        return true;
    });
}

}  // namespace annstore::tests
