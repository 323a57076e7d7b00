// Convexified leaves: the sites well away from a cell, replaced by tangent planes.
// They are built only for eps above 0, so the distance's own rounding falls within the 1e-9 that the
// promise allows, and takes no margin here.
#pragma once
#include <cmath>

#include "construct/cells/policy.hpp"
#include "construct/cells/thinning.hpp"
#include "construct/convex/envelope.hpp"

namespace annstore {

class OuterCluster final : SmoothFunctions {
public:
    SiteList near;
    SiteList far;
    double curvature = 0;  // bounds that of every far site, over the cell

    // Sorts the candidates into those that are separated from the cell and the rest.
    OuterCluster(const Smooth& distance, SiteTable sites, const Cell& cell, const SiteList& candidates)
        : distance(distance), sites(sites), cell(cell) {
        for (int k = 0; k < cell.dim; k++) squared_diagonal += square(cell.side(k));
        for (int site : candidates) {
            double own = curvature_of(sites[site]);
            (own < INF ? far : near).push_back(site);
            if (own < INF) curvature = greatest(curvature, own);
        }
    }

    // About how many parts the cell must be cut into before a paraboloid bulges by less than the tolerance.
    double expected_planes(double eps) const {
        double centre[MAX_CELL_DIM];
        cell.centre(centre);
        double nearest = INF;
        for (int site : far) nearest = least(nearest, value_at(centre, site));
        return 1 + std::pow(curvature * squared_diagonal / (8 * tolerance(eps) * nearest), cell.dim / 2.0);
    }

    // Finds planes whose lowest one's witness is within 1 + eps of every far site, and appends those
    // witnesses to the list, where the planes refer to them.
    bool convexify(Host& host, double eps, size_t max_planes, SiteList& witnesses, TangentPlanes& planes) {
        assert(!far.empty() && eps > 0);
        Envelope envelope;
        EnvelopeTask task{cell, int(far.size()), curvature, 0, tolerance(eps), max_planes};
        if (envelope.build(task, *this, host) != Envelope::Status::COMPLETE) return false;
        planes = std::move(envelope.planes);
        for (int64_t& slot : planes.witnesses) {
            int site = far[slot];
            slot = std::find(witnesses.begin(), witnesses.end(), site) - witnesses.begin();
            if (size_t(slot) == witnesses.size()) witnesses.push_back(site);
        }
        return true;
    }

private:
    const Smooth& distance;
    const SiteTable sites;
    const Cell& cell;
    double squared_diagonal = 0;

    double tolerance(double eps) const { return distance.in_value_units(1 + eps) - 1; }

    // Over the cell. Infinite for a site that is not separated from it.
    double curvature_of(Site site) const {
        double nearest = 0;
        double farthest = 0;
        for (int k = 0; k < cell.dim; k++) {
            double x = site.coordinate(k);
            nearest += square(x - clamped(x, cell.low[k], cell.high[k]));
            farthest += square(cell.displacement_size(k, x));
        }
        if (!(nearest > square(policy::FAR_SITE_SEPARATION) * squared_diagonal)) return INF;
        return distance.curvature(site, square_root(nearest), square_root(farthest));
    }

    double value_at(const double* point, int site) const {
        double v[MAX_CELL_DIM];
        cell.displacement(point, sites[site].numbers, v);
        return distance.value_from_below(sites[site], v);
    }

    void sample(const std::vector<Cell>& boxes, double* floors, double* tangents) override {
        double point[MAX_CELL_DIM];
        double v[MAX_CELL_DIM];
        for (const Cell& box : boxes) {
            for (int c = 0; c < box.corners(); c++) {
                box.corner(c, point);
                for (int site : far) *floors++ = value_at(point, site);
            }
            box.centre(point);
            for (int site : far) {
                box.displacement(point, sites[site].numbers, v);
                tangents[0] = distance.paraboloid(sites[site], v, curvature, tangents + 1);
                tangents += 1 + box.dim;
            }
        }
    }
};

}  // namespace annstore
