import { LOAD_CORE } from "./machine.js";
import { nginx, startPeer } from "./peers.js";
import { FILE, PAGE, SMALL } from "./workloads.js";

const THIRD = PAGE.length / 3;

/** nginx adds Server, Date, Content-Type, and for a whole file its length, Last-Modified, ETag and Accept-Ranges. */
const PAGE_HEADERS = `default_type text/html; charset utf-8;
  add_header Cache-Control "private, max-age=0, must-revalidate";
  add_header Vary "Accept-Encoding, Cookie";
  add_header Content-Security-Policy "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'";
  add_header X-Content-Type-Options nosniff;
  add_header Referrer-Policy strict-origin-when-cross-origin;`;

/**
 * The additions make an answer of unknown length, with a chunk for each part. `mirror` has nginx read all of an upload
 * before it finds that a file takes no POST, and answers. With `?echo=1` it answers with what it read.
 */
const LOCATIONS = `root .; open_file_cache max=16; default_type application/json;
  location = /api/items { return 200 '${SMALL}'; }
  location = /api/page { ${PAGE_HEADERS} try_files /page =404; }
  location = /api/file { default_type application/octet-stream; sendfile on; tcp_nopush on; try_files /file =404; }
  location = /api/chunked { ${PAGE_HEADERS} add_before_body /top; add_after_body /bottom; try_files /middle =404; }
  location = /api/upload {
    client_max_body_size 2m; client_body_buffer_size 2m;
    mirror /read; try_files /file =404; error_page 405 = @received;
  }
  location = /read { return 204; }
  location @received {
    default_type text/plain;
    if ($arg_echo) { return 200 $request_body; }
    return 200 '${SMALL}';
  }`;

/** The upstream of every workload. Given a certificate, it speaks TLS. */
export async function startApp(scope, tls) {
  const secure = "ssl; ssl_protocols TLSv1.3; ssl_certificate cert.pem; ssl_certificate_key key.pem";

  const { url } = await startPeer(scope, LOAD_CORE, (port) => {
    const { files, command } = nginx(`listen 127.0.0.1:${port} ${tls ? secure : ""}; ${LOCATIONS}`);
    return {
      command,
      secure: Boolean(tls),
      files: {
        ...files,
        ...(tls && { "cert.pem": tls.cert, "key.pem": tls.key }),
        page: PAGE,
        file: FILE,
        top: PAGE.subarray(0, THIRD),
        middle: PAGE.subarray(THIRD, 2 * THIRD),
        bottom: PAGE.subarray(2 * THIRD),
      },
    };
  });
  return url;
}
