//! A preconditioner for the Laplacian of a bipartite graph: that of its strong edges, factored.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{
    LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use super::SparseMatrix;

/// Up to this many, finding a good order takes longer than it saves.
const FEW_COLUMNS: usize = 80;

/// A row, a column, and the matrix's entry there.
type Edge = (u32, u32, f64);

/// The edges that hold a graph together. An entry Aᵢⱼ is an edge of weight uᵢ·Aᵢⱼ·vⱼ.
///
/// This is Borůvka's algorithm for the heaviest spanning forest, except that a component takes all
/// the edges that weigh at least `share` of its heaviest. So a cut keeps its strongest edges,
/// however weak they are beside those elsewhere. Returns `None` if there are over `most`.
pub(crate) fn backbone(
    matrix: &SparseMatrix,
    [u, v]: [&[f64]; 2],
    share: f64,
    most: usize,
) -> Option<Vec<Edge>> {
    let mut components: Vec<_> = (0..u.len() + v.len()).collect();
    let mut edges = Vec::new();
    let root = |parents: &mut [usize], mut node: usize| {
        while parents[node] != node {
            parents[node] = parents[parents[node]];
            node = parents[node];
        }
        node
    };
    let weight = |(i, j, value): Edge| u[i as usize] * value * v[j as usize];
    // The edges between components, once they are few enough to be worth listing.
    let mut listed: Option<Vec<Edge>> = None;
    loop {
        let ends = |(i, j, _): Edge| [components[i as usize], components[u.len() + j as usize]];
        let mut heaviest = vec![0.0; components.len()];
        let mut crossing = 0;
        each_edge(matrix, listed.as_deref(), |edge| {
            let [a, b] = ends(edge);
            if a != b {
                crossing += 1;
                heaviest[a] = weight(edge).max(heaviest[a]);
                heaviest[b] = weight(edge).max(heaviest[b]);
            }
        });
        if crossing == 0 {
            return Some(edges);
        }
        let mut parents = components.clone();
        let mut left = (crossing <= matrix.entries() / 4).then(Vec::new);
        each_edge(matrix, listed.as_deref(), |edge| {
            let [a, b] = ends(edge);
            if a == b || edges.len() > most {
                return;
            }
            if weight(edge).max(0.0) >= share * heaviest[a].min(heaviest[b]) {
                edges.push(edge);
                let [a, b] = [a, b].map(|end| root(&mut parents, end));
                parents[a] = b;
            } else if let Some(left) = &mut left {
                left.push(edge);
            }
        });
        if edges.len() > most {
            return None;
        }
        listed = left;
        components = (0..parents.len()).map(|node| root(&mut parents, node)).collect();
    }
}

/// Visits the edges that are listed, or else all of the matrix's.
fn each_edge(matrix: &SparseMatrix, listed: Option<&[Edge]>, mut visit: impl FnMut(Edge)) {
    if let Some(edges) = listed {
        return edges.iter().copied().for_each(visit);
    }
    for (i, columns, values) in matrix.rows() {
        for (&j, &value) in columns.iter().zip(values) {
            visit((i as u32, j, value));
        }
    }
}

/// The Laplacian of some edges, plus a diagonal. Its nodes are the rows, then the columns.
pub(crate) struct Laplacian {
    /// By column, and then by row.
    edges: Vec<Edge>,
    /// The upper triangle.
    pattern: SymbolicSparseColMat<usize>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Laplacian {
    /// Orders the nodes for little fill. Returns `None` if the factor has over `most` entries.
    pub fn new(mut edges: Vec<Edge>, [m, n]: [usize; 2], most: usize) -> Option<Self> {
        edges.sort_unstable_by_key(|&(i, j, _)| u64::from(j) << 32 | u64::from(i));
        let mut starts = Vec::from_iter(0..=m);
        let mut rows = Vec::from_iter(0..m);
        let mut left = &edges[..];
        for column in 0..n {
            let own;
            (own, left) =
                left.split_at(left.iter().take_while(|edge| edge.1 as usize == column).count());
            rows.extend(own.iter().map(|edge| edge.0 as usize).chain([m + column]));
            starts.push(rows.len());
        }
        let pattern = SymbolicSparseColMat::new_checked(m + n, m + n, starts, None, rows);
        // Taking the rows first leaves at most a dense factor for the columns.
        let ordering =
            if n <= FEW_COLUMNS { SymmetricOrdering::Identity } else { SymmetricOrdering::Amd };
        let symbolic = factorize_symbolic_cholesky(
            pattern.as_ref(),
            Side::Upper,
            ordering,
            Default::default(),
        )
        .ok()?;
        (symbolic.len_val() <= most).then(|| {
            let to_factor =
                symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
            let scratch =
                MemBuffer::new(to_factor.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)));
            Self { edges, pattern, factor: vec![0.0; symbolic.len_val()], symbolic, scratch }
        })
    }

    /// Factors it for these scalings of the edges. Returns false if rounding left it indefinite.
    pub fn factor(&mut self, [u, v]: [&[f64]; 2], mut diagonal: Vec<f64>) -> bool {
        let mut values = vec![0.0; self.pattern.row_idx().len()];
        for (k, &(i, j, value)) in self.edges.iter().enumerate() {
            let i = i as usize;
            let j = j as usize;
            let weight = u[i] * value * v[j];
            // Before it come the rows' diagonal, the earlier columns', and the earlier edges.
            values[u.len() + j + k] = -weight;
            diagonal[i] += weight;
            diagonal[u.len() + j] += weight;
        }
        for (end, value) in self.pattern.col_ptr()[1..].iter().zip(diagonal) {
            values[end - 1] = value;
        }
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &values);
        let stack = MemStack::new(&mut self.scratch);
        let factor = self.symbolic.factorize_numeric_llt(
            &mut self.factor,
            matrix,
            Side::Upper,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        );
        factor.is_ok()
    }

    pub fn solve(&mut self, values: &mut [f64]) {
        let len = values.len();
        let stack = MemStack::new(&mut self.scratch);
        let values = MatMut::from_column_major_slice_mut(values, len, 1);
        LltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            values,
            Par::Seq,
            stack,
        );
    }
}
