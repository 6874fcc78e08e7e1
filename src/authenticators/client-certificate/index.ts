import type { X509Certificate } from "node:crypto";
import { z } from "zod";
import { clientCertificates, reportExpiry } from "../../options/client-certificates.js";
import { defineAuthenticator } from "../../options/definition.js";
import { certificates, certificatesIn } from "../../options/secrets.js";
import { objectionToHeader } from "../../options/sources.js";
import { origin } from "../../options/urls.js";
import { headerName, listOf } from "../../options/values.js";
import { OptionError, type Wiring } from "../../options/wiring.js";
import { ABSENT, type Authenticator, refused, type Verdict } from "../../pipeline/authenticator.js";
import { crossSiteDenial, isSafeMethod, namesItsSource } from "../../pipeline/cross-site.js";
import { because, DENIALS, type Denial } from "../../pipeline/denial.js";
import { isCertificateClaim } from "../../pipeline/header-filter.js";
import { type GateRequest, isNavigation } from "../../pipeline/request.js";
import type { Finding } from "./findings.js";
import type { Look } from "./sightings.js";

const SERIAL_ADVICE = 'must be a serial number in hex and in quotes, as from "openssl x509 -noout -serial".';
const plainSerial = (serial: string) => serial.toUpperCase().replaceAll(":", "").replace(/^0+/, "");

const options = z
  .strictObject({
    ca: certificates.describe("The authorities whose certificates are accepted. The system's never count."),
    header: headerName
      .refine(
        (name) => isCertificateClaim(name.toLowerCase()) || !objectionToHeader(name),
        "already has a meaning. Choose a header that holds only the certificate, such as Client-Cert.",
      )
      .optional()
      .describe("Reads the certificate from this header of a trusted proxy, in place of the connection."),
    // YAML would read 0123 or 12E4 as another number.
    revoked: listOf(z.string(SERIAL_ADVICE).regex(/^[\da-f]+(:[\da-f]+)*$/i, SERIAL_ADVICE), 0)
      .prefault([])
      .describe("The serial numbers, in hex, of certificates to refuse, under any authority in `ca`."),
    allowedOrigins: listOf(origin, 0)
      .prefault([])
      .describe("Other origins whose pages may write with a browser's certificate."),
  })
  .describe("Accepts TLS client certificates.");

function checkSetting(header: string | undefined, { settings, warn }: Wiring): void {
  if (header === undefined) {
    if (settings.tls) return;
    throw new OptionError(
      [],
      'would never see a certificate. Set the top-level "tls", or "header" if a proxy in front ends TLS.',
    );
  }

  if (settings.trustedProxies.length === 0) {
    throw new OptionError(
      ["header"],
      'is believed from nobody. Add the proxy that sets it to "trustedProxies".',
    );
  }
  if (settings.trustedProxies.some((range) => /\/0+$/.test(range))) {
    warn(
      ["header"],
      'is believed from every address, so anyone with a copy of a certificate can use it. Narrow "trustedProxies".',
    );
  }
}

function authoritiesIn(ca: string): X509Certificate[] {
  try {
    const authorities = certificatesIn(ca);
    if (authorities.length > 0) return authorities;
  } catch {}
  throw new OptionError(["ca"], 'must hold whole certificates, each after "-----BEGIN CERTIFICATE-----".');
}

/**
 * A certificate goes with every request of its connection, whether it was meant for the route or not. So one that does
 * not count is as good as none: a key or a login still lets the caller in. If nothing does, the denial says why.
 */
function accepting(
  name: string,
  look: Look,
  allowedOrigins: readonly string[],
  foreign: Denial,
): Authenticator {
  function verdictOn(finding: Finding, request: GateRequest): Verdict {
    const verdict = finding(Date.now());
    if (verdict.kind !== "accepted" || !namesItsSource(request)) return verdict;

    const crossSite = crossSiteDenial(request, allowedOrigins);
    return crossSite ? refused(crossSite) : verdict;
  }

  return {
    name,

    find(request) {
      const sighting = look(request);
      if (sighting.kind === "none") return undefined;
      if (sighting.kind === "fault") return { header: "client-cert", value: "", fault: sighting.denial };

      const counts = verdictOn(sighting.finding, request).kind === "accepted";
      return counts ? { header: "client-cert", value: sighting.fingerprint } : undefined;
    },

    verify(fingerprint, request) {
      const sighting = look(request);
      const isShown = sighting.kind === "shown" && sighting.fingerprint === fingerprint;
      return isShown ? verdictOn(sighting.finding, request) : ABSENT;
    },

    amendDenial(denial, request, caller) {
      // Of several authenticators, the one whose authority issued the certificate knows most.
      const saysLittle = [DENIALS.credentials_missing.message, foreign.message].includes(denial.message);
      if (caller || !saysLittle) return denial;

      const sighting = look(request);
      if (sighting.kind === "none") return denial.cause ? denial : because(denial, sighting.cause);

      const verdict = sighting.kind === "shown" ? verdictOn(sighting.finding, request) : ABSENT;
      if (verdict.kind !== "refused") return denial;

      // Only for missing credentials is a browser led to a login.
      const mayLogIn = isNavigation(request) && isSafeMethod(request.method);
      return { ...denial, ...verdict.denial, ...(mayLogIn && { code: denial.code }) };
    },
  };
}

export const clientCertificate = defineAuthenticator({
  type: "client-certificate",
  options,

  async create({ ca, header, revoked, allowedOrigins }, wiring) {
    const { FOREIGN, findingOn, flawOfAuthority } = await import("./findings.js");
    const { chainHeaderOf, inHeader, onConnection } = await import("./sightings.js");
    const { ranked } = await import("./paths.js");
    const { name } = wiring;
    checkSetting(header, wiring);

    const authorities = authoritiesIn(ca);
    const flaw = authorities.map(flawOfAuthority).find(Boolean);
    if (flaw) throw new OptionError(["ca"], `holds ${flaw}.`);
    if (authorities.every(({ validTo }) => Date.parse(validTo) < Date.now())) {
      wiring.warn(["ca"], "has expired, so every certificate is refused. Renew it.");
    }
    reportExpiry(wiring, `authenticators.${name}.ca`, authorities);

    const known = clientCertificates(wiring);
    if (header === undefined) known.authorities.push(...authorities);
    else known.headers.add(header.toLowerCase()).add(chainHeaderOf(header) ?? header.toLowerCase());

    const serials = new Set(revoked.map(plainSerial));
    const isRevoked = (serial: string) => serials.has(plainSerial(serial));
    const trust = { name, authorities: ranked(authorities), isRevoked };
    const examine = (shown: readonly X509Certificate[]) => findingOn(shown, trust);

    const look = header === undefined ? onConnection(examine) : inHeader(header, examine);
    return accepting(name, look, allowedOrigins, FOREIGN);
  },
});
