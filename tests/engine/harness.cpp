// The contracts' own machinery does not pass a check that checks nothing.
#include "support/scene.hpp"

namespace annstore::tests {
namespace {

bool is_passed(const Plan& plan, const std::function<bool(Scene&)>& check) {
    try {
        for_each_scene(plan, check);
        return true;
    } catch (const std::logic_error&) {
        return false;
    }
}

bool check_something(Scene& scene) {
    expect(scene.count() == 1, "a scene starts with one site");
    return true;
}

}  // namespace

CONTRACT(a_scene_counts_only_if_it_checked_something) {
    expect(is_passed({1, {1}}, check_something), "a real check passes");
    expect(!is_passed({1, {1}}, [](Scene&) { return true; }), "saying that it tested is not enough");
    expect(!is_passed({1, {1}, [](const Scene&) { return false; }}, check_something),
           "a contract must apply to some scene");

    // ANNSTORE_EFFORT may leave too few scenes to judge a family by.
    if (trials(200) < 20) return report_skipped("the count of each family");
    auto check_the_others = [](Scene& scene) {
        return scene.reference->settings.family == "euclidean" || check_something(scene);
    };
    expect(!is_passed({200, {1}}, check_the_others), "one family cannot hide behind the others");
}

}  // namespace annstore::tests
