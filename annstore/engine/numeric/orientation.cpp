#include "numeric/orientation.hpp"

#include <cmath>

namespace annstore {
namespace {

// A sum with no rounding: parts of ascending size, none of which has a bit in the range of another's.
class ExactSum {
public:
    void add_product(double x, double y) {
        const double product = x * y;
        add(std::fma(x, y, -product));
        add(product);
    }

    // The largest part outweighs all the others, so this has the sum's sign.
    double rounded() const {
        double sum = 0;
        for (int i = 0; i < count; i++) sum += parts[i];
        return sum;
    }

private:
    static constexpr int MAX_PARTS = 12;
    double parts[MAX_PARTS];
    int count = 0;

    void add(double carry) {
        int kept = 0;
        for (int i = 0; i < count; i++) {
            const double sum = carry + parts[i];
            const double from_part = sum - carry;
            const double lost = (carry - (sum - from_part)) + (parts[i] - from_part);
            if (lost != 0) parts[kept++] = lost;
            carry = sum;
        }
        parts[kept] = carry;
        count = kept + 1;
    }
};

}  // namespace

double exact_orientation(const Vec2& a, const Vec2& b, const Vec2& point) {
    const Vec2 corners[] = {a, b, point, a};
    ExactSum sum;
    for (int i = 0; i < 3; i++) {
        sum.add_product(corners[i][0], corners[i + 1][1]);
        sum.add_product(-corners[i][1], corners[i + 1][0]);
    }
    return sum.rounded();
}

}  // namespace annstore
