export type ErrorKind =
  | "invalid_input"
  | "too_large"
  | "no_gpu"
  | "out_of_memory"
  | "device"
  | "crashed";

/** Why a call failed. Not converging is no error, but a `status`. */
export class SinkhornError extends Error {
  override name = "SinkhornError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
