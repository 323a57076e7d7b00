// The register of native distance families.
#include "distances/metric.hpp"

namespace annstore {

static std::map<std::string, Family::Maker>& families() {
    static std::map<std::string, Family::Maker> makers;
    return makers;
}

Family::Family(const char* name, Maker maker) { families()[name] = std::move(maker); }

std::shared_ptr<Metric> make_metric(const MetricSpec& spec) {
    auto found = families().find(spec.family);
    expect_shape(found != families().end());
    expect_shape(spec.dim >= 1 && spec.dim <= MAX_DIM && spec.stored >= spec.dim + spec.weighted);
    return found->second(spec);
}

}  // namespace annstore
