import { closest, rationed } from "../options/suggest.js";
import { whyUnreadable } from "../options/text-files.js";
import { isRecord } from "../pipeline/identity.js";
import type { Finding, Path } from "./mistakes.js";
import type { Environment } from "./source.js";

const REFERENCE = /\$\$\{|\$\{([^}]*)(\}?)/g;
const VARIABLE = /^([A-Za-z_]\w*)(?::-(.*))?$/s;

export interface Interpolated {
  readonly data: Record<string, unknown>;
  readonly findings: Finding[];
  /** Every value that came from outside the file, any of which may be a secret. */
  readonly filledIn: Set<string>;
}

/** Fills in `${…}` in parsed values, once, so that a secret is never read as YAML or as another reference. */
export function interpolate(
  data: Record<string, unknown>,
  environment: Environment,
  readFile: (path: string) => string,
): Interpolated {
  const findings: Finding[] = [];
  const filledIn = new Set<string>();
  const closestVariable = rationed(closest, Object.keys(environment));

  function outside(value: string): string {
    filledIn.add(value);
    return value;
  }

  function fromFile(path: string): string {
    let value: string;
    try {
      value = readFile(path).trimEnd();
    } catch (error) {
      throw new Error(`cannot read ${path}: ${whyUnreadable(error)}.`);
    }

    if (value === "") throw new Error(`needs the file ${path}, which is empty.`);
    return outside(value);
  }

  function resolve(inner: string, closed: boolean): string {
    if (closed && inner.startsWith("file:")) return fromFile(inner.slice(5));

    const [, name, fallback] = (closed && !inner.includes("${") && VARIABLE.exec(inner)) || [];
    if (name === undefined) {
      throw new Error(
        "has a malformed reference. Write ${NAME}, ${NAME:-default} or ${file:PATH}, or $${ for a literal.",
      );
    }

    const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
    if (value) return outside(value);
    if (fallback !== undefined) return fallback;

    const meant = value === undefined ? closestVariable(name) : undefined;
    const advice = meant
      ? `Did you mean ${meant}?`
      : `Export it, or add --env-file. What is no secret may have a default: \${${name}:-value}.`;
    throw new Error(
      `needs the variable ${name}, which is ${value === undefined ? "not set" : "empty"}. ${advice}`,
    );
  }

  function fillText(text: string, path: Path): string {
    return text.replace(REFERENCE, (whole, inner?: string, closer?: string) => {
      if (inner === undefined) return "${";
      try {
        return resolve(inner, closer === "}");
      } catch (error) {
        findings.push({ path, message: error instanceof Error ? error.message : "" });
        return whole;
      }
    });
  }

  function fillRecord(record: Record<string, unknown>, path: Path): Record<string, unknown> {
    return Object.fromEntries(
      Object.entries(record).map(([key, value]) => [key, fill(value, [...path, key])]),
    );
  }

  function fill(value: unknown, path: Path): unknown {
    if (typeof value === "string") return fillText(value, path);
    if (Array.isArray(value)) return value.map((item, index) => fill(item, [...path, index]));
    return isRecord(value) ? fillRecord(value, path) : value;
  }

  return { data: fillRecord(data, []), findings, filledIn };
}
