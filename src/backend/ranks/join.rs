//! One problem out of those that the ranks of a cluster have stated, each with its own rows.

use std::ops::Range;
use std::sync::Arc;

use super::cluster::Cluster;
use crate::error::{Error, Result, require};
use crate::geometry::{
    CenteredGeometry, Cost, Divisible, Geometry, Kind, LOW_DIMENSION, Points, Side, Slice, digest,
    no_points,
};
use crate::linalg::Matrix;
use crate::peers::Peers;
use crate::problem::{GromovProblem, NormalizedProblem, Problem, Spaces, feasibility};

/// A problem of the whole cluster, as one rank has it. Every method here is collective.
pub(crate) struct Joined {
    /// It has the weights and the start of all rows, since those are only vectors. Its geometry may be
    /// that of this rank's rows.
    pub stated: Problem,
    /// Each rank's rows.
    pub parts: Vec<Range<usize>>,
}

impl Joined {
    /// Checks that the ranks agree on all but their rows, and joins the vectors that belong to those.
    pub fn new(own: &Problem, cluster: &Cluster) -> Result<Self> {
        own.geometry.divisible()?;
        let (len, n) = own.geometry.shape();
        let of_list = |list: Option<&[f64]>| digest(list.unwrap_or_default().iter().copied());
        cluster.require_same(&[
            ("the target points or columns, or the cost", own.geometry.target_digest()),
            ("the target weights", of_list(own.weights[1].as_deref())),
            ("epsilon", digest(own.epsilon)),
            ("rho", digest(own.rho)),
            ("normalize", own.normalize.into()),
            ("the start", of_list(own.start.as_ref().map(|start| &start[1][..]))),
        ])?;
        own.check_start([len, n])?;
        let parts = cluster.parts(len)?;

        let mut stated = own.clone();
        stated.weights[0] = all_weights(own.weights[0].as_deref(), len, cluster)?;
        if let Some([f, g]) = own.start.as_deref() {
            stated.start = Some(Arc::new([cluster.all_gather(f)?, g.clone()]));
        }
        Ok(Self { stated, parts })
    }

    /// The whole problem, with the costs of only this rank's rows unless its points are small.
    pub fn normalized(&self, cluster: &Cluster) -> Result<NormalizedProblem> {
        let stated = &self.stated;
        let rows = self.parts[cluster.rank()].clone();
        let shape = [self.parts[cluster.size() - 1].end, stated.geometry.len(Side::Target)];
        let (weights, totals, epsilon) = stated.checked(shape)?;
        let [a, b] = &weights;
        let is_balanced = stated.rho == [f64::INFINITY; 2];
        if cluster.any(stated.geometry.forbids())? {
            let partners = |i| feasibility::partners(&stated.geometry, i);
            let (_, [own, mut columns]) =
                feasibility::reachable_weights(partners, [&a[rows.clone()], b]);
            cluster.sum(&mut columns)?;
            feasibility::require_reached([a, b], &[cluster.all_gather(&own)?, columns])?;
        }
        let geometry = joined_geometry(&stated.geometry, rows, [a, b], is_balanced, cluster)?;
        let mut normalized =
            NormalizedProblem::centered(geometry, weights, totals, epsilon, stated.rho)?;
        normalized.stats.weight_rounding = stated.weight_rounding();
        cluster.check()?;
        Ok(normalized)
    }

    /// The whole problem with all the source's points, which a divergence moves on to themselves.
    pub fn with_all_points(&self, cluster: &Cluster) -> Result<Problem> {
        let Divisible::Points(own) = self.stated.geometry.divisible()? else {
            return Err(no_points("a divergence"));
        };
        Ok(Problem { geometry: all_points(own, cluster)?, ..self.stated.clone() })
    }
}

/// One alignment out of the points that each rank has stated, and each rank's rows. It is collective.
pub(crate) fn join_gromov(
    own: &GromovProblem,
    cluster: &Cluster,
) -> Result<(GromovProblem, Vec<Range<usize>>)> {
    let refusal = "a distributed alignment takes points, and features under the squared distance, but no matrices";
    let Spaces::Points(clouds) = &own.spaces else {
        return Err(Error::InvalidInput(refusal.into()));
    };
    let [x, y] = &**clouds;
    let features = own.fused.as_ref().map(|(costs, _)| costs);
    let of_list = |list: &[f64]| digest(list.iter().copied());
    cluster.require_same(&[
        ("the target points", of_list(y.as_slice())),
        ("the dimension of the source points", x.columns() as u64),
        ("the target weights", of_list(own.weights[1].as_deref().unwrap_or_default())),
        ("the target's features", features.map_or(0, Geometry::target_digest)),
        ("alpha", digest(own.fused.as_ref().map(|(_, alpha)| *alpha))),
        ("epsilon", digest(own.epsilon)),
        ("normalize", own.normalize.into()),
    ])?;
    let parts = cluster.parts(x.rows())?;
    let mut whole = own.clone();
    let all =
        Matrix::new(parts[cluster.size() - 1].end, x.columns(), cluster.all_gather(x.as_slice())?)?;
    whole.spaces = Spaces::Points(Arc::new([all, y.clone()]));
    whole.weights[0] = all_weights(own.weights[0].as_deref(), x.rows(), cluster)?;
    if let Some((costs, _)) = &mut whole.fused {
        let Ok(Divisible::Points(points @ Points { cost: Cost::SquaredEuclidean, .. })) =
            costs.divisible()
        else {
            return Err(Error::InvalidInput(refusal.into()));
        };
        let given = costs.len(Side::Source);
        require!(
            given == x.rows(),
            "there are {given} rows of features for {} source points",
            x.rows()
        );
        *costs = all_points(points, cluster)?;
    }
    if cluster.any(own.start.is_some())? {
        let mut numbers = Vec::new();
        for &(i, j, mass) in own.start.as_deref().unwrap_or_default() {
            require!(
                i < x.rows(),
                "the start pairs {i} with {j}, but this rank has {} points",
                x.rows()
            );
            numbers.extend([(parts[cluster.rank()].start + i) as f64, j as f64, mass]);
        }
        let all = cluster.all_gather(&numbers)?;
        whole = whole
            .start(all.as_chunks().0.iter().map(|&[i, j, mass]| (i as usize, j as usize, mass)));
    }
    Ok((whole, parts))
}

/// The source's weights, if any rank has given some for its `len` rows.
fn all_weights(own: Option<&[f64]>, len: usize, cluster: &Cluster) -> Result<Option<Arc<[f64]>>> {
    if !cluster.any(own.is_some())? {
        return Ok(None);
    }
    let own = own.unwrap_or_default();
    require!(own.len() == len, "there are {} source weights for {len} source points", own.len());
    Ok(Some(cluster.all_gather(own)?.into()))
}

fn all_points(Points { clouds: [x, y], cost }: Points, cluster: &Cluster) -> Result<Geometry> {
    let coordinates = cluster.all_gather(x.as_slice())?;
    require!(!coordinates.is_empty(), "no rank has any source points");
    let x = Matrix::new(coordinates.len() / y.columns(), y.columns(), coordinates)?;
    Ok(Geometry::new(Kind::Points(Points { clouds: [Arc::new(x), y], cost })))
}

/// The geometry of which each rank has its `own` rows, centred for the weights of the whole.
///
/// Points in few dimensions take no more room than their potentials. So every rank gets them all,
/// and can sort them and make coarse copies. Anything else stays where it is, as a [`Slice`].
fn joined_geometry(
    own: &Geometry,
    rows: Range<usize>,
    [a, b]: [&[f64]; 2],
    balanced: bool,
    cluster: &Cluster,
) -> Result<CenteredGeometry> {
    let (own, centering) = match own.divisible()? {
        Divisible::Points(points) if points.clouds[1].columns() <= LOW_DIMENSION => {
            return Ok(CenteredGeometry::new(&all_points(points, cluster)?, [a, b], balanced));
        }
        Divisible::Points(points) => {
            let mut means = points.means(Some([&a[rows.clone()], b]));
            cluster.sum(&mut means[0])?;
            let centering = points.centering_about(means, balanced);
            (Divisible::Points(points), centering)
        }
        Divisible::Dense(mut dense) => {
            let centering = dense.centering_among(balanced, |least| cluster.pool_minima(least));
            cluster.pool_minima(std::slice::from_mut(&mut dense.mask));
            (Divisible::Dense(dense), centering)
        }
    };
    let part = CenteredGeometry {
        original: Geometry::of_rows(own.clone()),
        centering: centering.into(),
        order: None,
    };
    let offsets = Vec::from_iter((0..rows.len()).map(|i| part.offset(Side::Source, i)));
    let mut source = part.cost_to_centre([&a[rows.clone()], &[]]);
    let target = part.cost_to_centre([&[], b]);
    cluster.pool_sums(&mut source[..1]);
    cluster.pool_maxima(&mut source[1..]);
    let slice = Slice {
        own,
        rows,
        offsets: cluster.all_gather(&offsets)?,
        cost_to_centre: [source[0] + target[0], source[1].max(target[1])],
        centering: part.centering.clone(),
        peers: cluster.peers(),
    };
    Ok(CenteredGeometry { original: Geometry::new(Kind::Slice(slice)), ..part })
}
