// How a leaf of pieces is laid out for scanning: a header, and then a column for each number.
#pragma once
#include "distances/block.hpp"
#include "shapes/globe.hpp"
#include "shapes/triangle.hpp"

namespace annstore {

// The columns that every kind of piece ends with. Only a tree that has weights or costs has them.
template <int OWN_COLUMNS>
struct PieceBlock {
    static constexpr int HEADER = MAX_LANES;
    static constexpr int WEIGHT = OWN_COLUMNS;
    static constexpr int COST = OWN_COLUMNS + 1;

    double* data;
    int stride;

    explicit PieceBlock(const Block& block) : data(block.data), stride(block.stride) {}

    static int stride_for(int count) { return round_up(count, MAX_LANES); }
    static size_t size(int count, bool is_plain) {
        return HEADER + size_t(stride_for(count)) * (OWN_COLUMNS + (is_plain ? 0 : 2));
    }

    double& slack() const { return data[0]; }  // the greatest of its pieces'
    double* column(int number) const { return data + HEADER + ptrdiff_t(number) * stride; }

    template <int N>
    Vec<N> vector_at(int first, int slot) const {
        return make_vec<N>([&](int k) { return column(first + k)[slot]; });
    }
    template <int N>
    void set_vector(int first, int slot, const Vec<N>& vector) const {
        for (int k = 0; k < N; k++) column(first + k)[slot] = vector[k];
    }
};

// In the plane an edge's places are its coordinates, so it needs no second copy of them.
template <class Surface, int DEGREE_COLUMNS = Surface::AXES == 3 ? 4 : 0>
struct EdgeBlock : PieceBlock<2 * Surface::AXES + 5 + DEGREE_COLUMNS> {
    static constexpr int AXES = Surface::AXES;
    enum Column {
        A = 0,
        B = AXES,
        INVERSE_SQUARE = 2 * AXES,  // of its length, or 0 for a point
        WEST,                       // the ends of its shadow, if it casts one
        EAST,
        MARK,
        ROLE,
        COORDINATES = DEGREE_COLUMNS ? ROLE + 1 : A,
    };
    using PieceBlock<2 * AXES + 5 + DEGREE_COLUMNS>::PieceBlock;

    Edge edge(int slot) const {
        return {this->template vector_at<2>(COORDINATES, slot),
                this->template vector_at<2>(COORDINATES + 2, slot), this->column(MARK)[slot],
                Edge::role_of(this->column(ROLE)[slot])};
    }
    Placed<AXES> placed(int slot) const {
        return {this->template vector_at<AXES>(A, slot), this->template vector_at<AXES>(B, slot), edge(slot)};
    }

    void set(int slot, const Placed<AXES>& placed) const {
        const Edge& edge = placed.edge;
        this->set_vector(A, slot, placed.a);
        this->set_vector(B, slot, placed.b);
        this->set_vector(COORDINATES, slot, edge.a);
        this->set_vector(COORDINATES + 2, slot, edge.b);
        this->column(INVERSE_SQUARE)[slot] = inverse_square(placed);
        this->column(WEST)[slot] = edge.has(Edge::SHADOW) ? edge.a[0] : INF;
        this->column(EAST)[slot] = edge.b[0];
        this->column(MARK)[slot] = edge.mark;
        this->column(ROLE)[slot] = double(edge.role);
    }

    static double inverse_square(const Placed<AXES>& placed) {
        const double squares = squared_length(placed.b - placed.a);
        return squares > UNDERFLOW_ERROR ? 1 / squares : 0;
    }
};

// The corners are read only for the few triangles that pass the filter, so each triangle's lie together.
struct TriangleBlock : PieceBlock<TriangleFrame<double>::COLUMNS + Triangle::COLUMNS> {
    using Frame = TriangleFrame<double>;
    using PieceBlock::PieceBlock;

    Frame frame(int slot) const {
        return Frame::read([&](int k) { return column(k)[slot]; });
    }
    Triangle triangle(int slot) const {
        Triangle triangle;
        std::memcpy(&triangle, corners_of(slot), sizeof triangle);
        return triangle;
    }

    void set(int slot, const Triangle& triangle) const {
        const auto numbers = bits_as<Vec<Frame::COLUMNS>>(triangle.frame());
        set_vector(0, slot, numbers);
        std::memcpy(corners_of(slot), &triangle, sizeof triangle);
    }

private:
    double* corners_of(int slot) const {
        return column(Frame::COLUMNS) + ptrdiff_t(slot) * Triangle::COLUMNS;
    }
};

}  // namespace annstore
