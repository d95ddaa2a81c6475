/// How a caller passes the time while a device works.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Waiting {
    Blocking,
    Yielding,
}
