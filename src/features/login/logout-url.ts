import { suggest } from "../../options/suggest.js";
import { httpUrl } from "../../options/urls.js";

const PLACEHOLDER = /\{\{([^{}]*)\}\}/g;
const NAMES = ["returnTo", "clientId"] as const;

export const logoutUrlOption = httpUrl
  .superRefine((template, context) => {
    for (const [whole, name = ""] of template.matchAll(PLACEHOLDER)) {
      if (NAMES.some((each) => each === name)) continue;
      context.addIssue(`has the unknown placeholder ${whole}. ${suggest(name, NAMES)}`);
    }
    if (template.replace(PLACEHOLDER, "").includes("{{")) context.addIssue("has a {{ that is never closed.");
  })
  .optional()
  .describe(
    "The provider's logout page, with `{{returnTo}}` for `postLogoutRedirectUri` and `{{clientId}}`. A logout's `rd` is lost.",
  );

export function logoutAddress(template: string, values: Record<(typeof NAMES)[number], string>): string {
  const filled = NAMES.reduce(
    (soFar, name) => soFar.replaceAll(`{{${name}}}`, encodeURIComponent(values[name])),
    template,
  );
  return new URL(filled).href;
}
