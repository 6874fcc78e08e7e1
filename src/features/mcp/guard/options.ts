import { z } from "zod";
import { needsPublicUrl } from "../../../options/references.js";
import { baseUrl } from "../../../options/urls.js";
import { integer, listOf, scopeList, size, text } from "../../../options/values.js";

const scopesByName = z.record(z.string().min(1, "is no name."), scopeList);

export const mcpOptions = z
  .strictObject({
    tools: scopesByName
      .optional()
      .describe("The scopes that each tool needs, by name or by a pattern with `*`. Others are denied."),
    methods: scopesByName.optional().describe("The same for other JSON-RPC methods."),
    scopes: scopeList
      .prefault([])
      .describe("Further scopes that clients may be granted, for other routes that take this one's tokens."),
    tenantParam: text.optional().describe("A parameter or tool argument that must be the caller's tenant."),
    tenantOptional: listOf(text, 0)
      .default([])
      .describe("Tools and methods, by name or pattern, that may leave that parameter out."),
    resource: baseUrl
      .optional()
      .describe("The address that clients are given. By default `publicUrl` and the route's path."),
    audience: listOf(text, 0)
      .default([])
      .describe(
        "Further `aud` values that mean this resource, for a provider that cannot put an address there.",
      ),
    sessionParam: listOf(text, 0)
      .default(["sessionId"])
      .describe(
        "Where the HTTP+SSE transport names a session: a query parameter in any spelling, or a `:name` in a path of the stream's own route. `[]` lets clients send a `sessionId` of their own.",
      ),
    bodySize: size("1KiB", "256MiB").prefault("4MiB").describe("The largest request body."),
    bodyDepth: integer(4, 1000).default(64).describe("How deeply its JSON may nest."),
    bodyValues: integer(100).default(50_000).describe("How many values it may hold."),
  })
  .superRefine((options, context) => {
    if (options.resource === undefined) needsPublicUrl(options, context);

    if (options.tenantOptional.length > 0 && options.tenantParam === undefined) {
      context.addIssue({ code: "custom", path: ["tenantOptional"], message: 'needs "tenantParam".' });
    }
  });

export type McpOptions = z.output<typeof mcpOptions>;
