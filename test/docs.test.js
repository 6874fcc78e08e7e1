import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Ajv } from "ajv";
import t from "tap";
import { parse } from "yaml";
import { runPolicyTest } from "#src/config/policy-tests.js";
import { load } from "#test/support/config.js";
import { environmentFor, filesFor, outsideCluster } from "#test/support/examples.js";
import { ROOT } from "#test/support/gateway.js";
import { generatedFiles } from "../scripts/generate/files.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);

const pages = ["README.md", ...filesIn("docs", ".md")];
const blocks = pages.flatMap((page) =>
  Array.from(read(page).matchAll(/^( *)```yaml\n(.*?)^\1```/gms), ([, , text], index) => [
    `${page}, example ${index + 1}`,
    text,
  ]),
);
const shipped = filesIn("config", ".yaml").map((file) => [file, read(file)]);
const SUGGESTED_RULE = /^( +)# (?=require:)/m;
const examples = [
  ...shipped,
  ...shipped
    .filter(([, text]) => SUGGESTED_RULE.test(text))
    .map(([file, text]) => [`${file}, with the rule that it suggests`, text.replace(SUGGESTED_RULE, "$1")]),
  ...blocks.filter(([, text]) => !/^\s*# (kubernetes|compose|helm|prometheus|cerbos)/i.test(text)),
];
const fitsEditorSchema = new Ajv({ allowUnionTypes: true }).compile(
  JSON.parse(read("config/postern.schema.json")),
);

t.test("every example is valid, passes its own tests, and fits the editors' schema", async (t) => {
  t.ok(examples.length > 10);

  for (const [name, text] of examples) {
    await t.test(name, async (t) => {
      const { tests, routes, settings } = await load(t, outsideCluster(text), {
        environment: environmentFor(text),
        files: filesFor(text),
      });
      for (const test of tests)
        t.has(await runPolicyTest(test, routes, settings.publicUrl), { passed: true });
      t.ok(fitsEditorSchema(parse(text)), "fits the schema", { errors: fitsEditorSchema.errors });
    });
  }
});

t.test("the editors' schema objects to what is wrong", async (t) => {
  for (const config of [
    { lisen: 1 },
    { routes: [{ match: {}, public: "maybe" }] },
    { authenticators: { a: { type: "static-key" } } },
  ]) {
    t.notOk(fitsEditorSchema(config), JSON.stringify(config));
  }
});

t.test("the schema and the reference tables are what `npm run generate` makes", async (t) => {
  for (const [file, content] of generatedFiles()) t.ok(readFileSync(file, "utf8") === content, file.pathname);
  t.notMatch(read("docs/reference.md"), /^\| `.*\| {2}\|$/m, "every option has a meaning");
});

t.test("links lead somewhere", async (t) => {
  const headingsOf = (file) =>
    Array.from(read(file).matchAll(/^#+ (.*)/gm), ([, text]) =>
      text
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );

  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      t.ok(
        existsSync(join(ROOT, target)) && (!anchor || headingsOf(target).includes(anchor)),
        `${page} to ${path}#${anchor}`,
      );
    }
  }
});

t.test("the pages that messages and example files name exist", async (t) => {
  const named = ["src", "config", "deploy"]
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
    )
    .filter((file) => /\.(ts|yaml)$/.test(file))
    .flatMap((file) => read(file).match(/docs\/[\w-]+\.md/g) ?? []);

  t.ok(named.length > 0);
  for (const page of new Set(named)) t.ok(pages.includes(page), page);
});
