/** One of the page's parts. Only the one that is shown does any work. */
export interface View {
  /** Is also called when another backend is chosen. */
  enter(): void;
  leave(): void;
}
