import { readFile } from "node:fs/promises";

import { readWith } from "./modules.js";

readWith((url) => readFile(url));

export * from "./index.js";
