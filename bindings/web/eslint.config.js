import js from "@eslint/js";
import typescript from "typescript-eslint";

export default [
  { ignores: ["dist", "site", "js/wasm", "tests/app/*.ts"] },
  js.configs.recommended,
  ...typescript.configs.strictTypeChecked.map((config) => ({ ...config, files: ["**/*.ts"] })),
  {
    files: ["**/*.ts"],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }] },
  },
  // A test mixes code for Node with code that it sends to a page or a worker. An example runs in a page.
  { files: ["tests/**", "bench.js", "examples/**"], rules: { "no-undef": "off" } },
];
