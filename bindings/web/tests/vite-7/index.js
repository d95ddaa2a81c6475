// The last Vite whose dev server parts a script from its module. As an alias it would take over the command `vite`.
export { createServer } from "vite";
