// Convexified leaves: the sites well away from a cell, replaced by tangent planes.
#pragma once
#include "construct/envelope.hpp"
#include "construct/thinning.hpp"
#include "distances/scaling.hpp"

namespace annstore {

class OuterCluster {
public:
    Sites near, far;

    // Sorts the candidates into those that are separated from the cell and the rest.
    OuterCluster(const Scaling& metric, const double* rows, const Cell& cell, const Sites& candidates)
        : metric(metric), rows(rows), cell(cell) {
        for (int k = 0; k < cell.dim; k++) diagonal += std::pow(cell.high[k] - cell.low[k], 2);
        for (int site : candidates) {
            const double* row = row_of(site);
            double nearest = 0, farthest = 0;
            for (int k = 0; k < cell.dim; k++) {
                nearest += std::pow(row[k] - clamped(row[k], cell.low[k], cell.high[k]), 2);
                farthest += std::pow(greatest(row[k] - cell.low[k], cell.high[k] - row[k]), 2);
            }
            double bend = nearest > SEPARATION * SEPARATION * diagonal
                              ? metric.curvature(row, root(nearest), root(farthest))
                              : INF;
            (bend < INF ? far : near).push_back(site);
            if (bend < INF) curvature = greatest(curvature, bend * (1 + 1e-9));
        }
    }

    // About how many parts the cell must be cut into before a paraboloid bulges by less than the tolerance.
    double expected_planes(double eps) const {
        double centre[MAX_CELL_DIM], v[MAX_CELL_DIM], nearest = INF;
        cell.centre(centre);
        for (int site : far) {
            cell.displacement(centre, row_of(site), v);
            nearest = least(nearest, metric.lower(row_of(site), v));
        }
        return 1 + std::pow(curvature * diagonal / (8 * eps * nearest), cell.dim / 2.0);
    }

    // Finds planes whose lowest one's witness is within 1 + eps of every far site, and appends the
    // witnesses to `sites`, where the planes refer to them.
    bool convexify(Host& host, double eps, size_t max_planes, Sites& sites, TangentPlanes& planes) {
        Envelope envelope;
        if (far.empty() ||
            !envelope.build({cell, int(far.size()), curvature, 0, eps, max_planes, sample, this}, host))
            return false;
        planes = std::move(envelope.planes);
        for (int64_t& witness : planes.witnesses) {
            int site = far[witness];
            witness = std::find(sites.begin(), sites.end(), site) - sites.begin();
            if (size_t(witness) == sites.size()) sites.push_back(site);
        }
        return true;
    }

private:
    static constexpr double SEPARATION = 0.4;  // in diagonals of the cell
    const Scaling& metric;
    const double* rows;
    const Cell& cell;
    double curvature = 0, diagonal = 0;  // the diagonal is squared

    const double* row_of(int site) const { return rows + size_t(site) * metric.width; }

    static int sample(void* context, const Cell* boxes, int count, double* floors, double* tangents) {
        const OuterCluster& self = *static_cast<OuterCluster*>(context);
        double point[MAX_CELL_DIM], v[MAX_CELL_DIM];
        for (const Cell* box = boxes; box < boxes + count; box++) {
            for (int c = 0; c < box->corners(); c++) {
                box->corner(c, point);
                for (int site : self.far) {
                    box->displacement(point, self.row_of(site), v);
                    *floors++ = self.metric.lower(self.row_of(site), v) * (1 - 1e-11);
                }
            }
            box->centre(point);
            for (int site : self.far) {
                box->displacement(point, self.row_of(site), v);
                *tangents = self.metric.touch(self.row_of(site), v, self.curvature, tangents + 1);
                tangents += 1 + box->dim;
            }
        }
        return 0;
    }
};

}  // namespace annstore
