//! The arguments that say how to read the tables of points or the matrix.

use crate::failure::{Failure, Result};
use crate::files::{Layout, Options};

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Tables")]
pub struct Args {
    /// The coordinates, by name or by number from 1; give it twice if the source's and the target's differ
    #[arg(long, value_name = "X,Y,…", conflicts_with_all = ["matrix", "grid"])]
    columns: Vec<String>,
    /// The column with the weights; give it twice if the source's and the target's differ
    #[arg(long, value_name = "NAME", conflicts_with_all = ["matrix", "grid", "source_weights", "target_weights"])]
    weight_column: Vec<String>,
    /// How many lines stand above the numbers, comments aside; the last names the columns [default: as found]
    #[arg(long, value_name = "N")]
    header_rows: Option<usize>,
    /// How many leading columns label the rows [default: as found]
    #[arg(long, value_name = "N")]
    label_columns: Option<usize>,
    /// How the rows of a table make the costs or the kernel [default: as found]
    #[arg(long, value_enum, requires = "matrix")]
    layout: Option<Layout>,
}

impl Args {
    /// For the source's file, and for the target's.
    pub fn options(&self) -> Result<[Options; 2]> {
        if self.columns.len() > 2 || self.weight_column.len() > 2 {
            return Err(Failure::input(
                "give --columns and --weight-column once for both sides, or once for each; list several columns with commas",
            ));
        }
        let of = |side: usize, given: &[String]| given.get(side).or(given.first()).cloned();
        Ok([0, 1].map(|side| Options {
            header_rows: self.header_rows,
            label_columns: self.label_columns,
            layout: self.layout,
            columns: of(side, &self.columns)
                .iter()
                .flat_map(|names| names.split(','))
                .map(|name| name.trim().to_owned())
                .collect(),
            weight_column: of(side, &self.weight_column),
            share: None,
        }))
    }
}
