// Under a distance that ignores scale, exact multiples of a site may stand for it.
#include "distances/copies.hpp"
#include "support/scene.hpp"

namespace annstore::tests {
namespace {

Numbers multiple(const Numbers& point, double factor) {
    Numbers scaled = point;
    for (double& x : scaled) x *= factor;
    return scaled;
}

Numbers whole_site(const Geometry& geometry, Numbers point) {
    point.resize(geometry.layout().site_width);
    expect(!geometry.derive({point.data()}), "the site is served");
    return point;
}

double key_from(const Geometry& geometry, const Numbers& input, const Numbers& site) {
    Numbers query(geometry.layout().query_width);
    geometry.prepare(input.data(), {query.data()});
    return geometry.key({query.data()}, {site.data()});
}

}  // namespace

// Most second sites are exact multiples. The others are one step off the ray, and may still share its place.
CONTRACT(twins_have_the_same_keys_to_the_last_bit) {
    Random random(0);
    for (const std::string family : {"cosine", "jensen-shannon", "hellinger"}) {
        int twins = 0;
        for (int trial = 0; trial < trials(2000); trial++) {
            const int dim = random.one_of({2, 3, 7});
            const auto geometry = make_geometry({family, dim, dim, false, {}});
            Numbers ray(dim);
            for (double& x : ray) x = random.chance(0.1) ? 0 : std::ldexp(random.below(999), random.below(9));
            ray[0]++;
            const Numbers first = whole_site(*geometry, multiple(ray, 1 + random.below(100000)));
            Numbers second = multiple(ray, std::ldexp(1 + random.below(100000), random.below(400) - 200));
            if (random.chance(0.3)) second[0] = std::nextafter(second[0], 0);
            second = whole_site(*geometry, second);
            if (!are_twins(geometry->layout(), {first.data()}, {second.data()})) continue;
            twins++;
            for (double offset : {0.0, 1e-15, 1e-11, 1e-6, 1e-3, 1.0}) {
                Numbers input = multiple(ray, random.one_of({1.0, 0.1}));
                for (double& x : input) x += offset * random.decades(-1, 2);
                const double key = key_from(*geometry, input, first);
                expect(key == key_from(*geometry, input, second), "the keys are equal:", key);
            }
        }
        expect((twins > trials(200)) == (family != "hellinger"),
               "many are twins, if scale is ignored:", twins);
    }
}

CONTRACT(a_shared_line_or_place_does_not_make_twins) {
    const auto cosine = make_geometry({"cosine", 2, 2, false, {}});
    const Numbers ahead = whole_site(*cosine, {1, 2});
    const Numbers behind = whole_site(*cosine, {-1, -2});
    expect(!are_twins(cosine->layout(), {ahead.data()}, {behind.data()}), "opposite rays differ");

    const auto hellinger = make_geometry({"hellinger", 2, 2, false, {}});
    const Numbers one = whole_site(*hellinger, {1, 0});
    const Numbers next = whole_site(*hellinger, {std::nextafter(1.0, 2.0), 0});
    const int place = hellinger->layout().site_place.first;
    expect(one[place] == next[place], "their roots round alike");
    expect(!are_twins(hellinger->layout(), {one.data()}, {next.data()}), "scale counts under Hellinger");
}

}  // namespace annstore::tests
