import { randomBytes } from "node:crypto";

const text = (length) => Buffer.from(randomBytes(length / 2).toString("hex"));

export const SMALL = Buffer.from(
  '{"id":4711,"name":"A kettle of copper","price":39.5,"inStock":true,"tags":["copper"]}',
);
export const PAGE = text(30 * 1024);
export const FILE = text(2 ** 20);

/** What Chrome sends when a link is followed, besides Host. */
const BROWSER = {
  "sec-ch-ua": '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  "sec-ch-ua-mobile": "?0",
  "sec-ch-ua-platform": '"macOS"',
  "user-agent":
    "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  accept:
    "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7",
  "sec-fetch-site": "same-origin",
  "sec-fetch-mode": "navigate",
  "sec-fetch-dest": "document",
  referer: "https://app.example.com/items?page=2",
  "accept-encoding": "gzip, deflate, br, zstd",
  "accept-language": "en-GB,en;q=0.9,de;q=0.8",
  cookie: "theme=dark; consent=necessary; _ga=GA1.1.1846203957.1758012345; cart=7f3a9c1e5b2d4f60",
};

const page = { path: "/api/page", headers: BROWSER, answer: PAGE };

/** What is sent, and the `answer` that must come back. Every gateway runs these. */
export const MAIN_WORKLOADS = {
  small: { path: "/api/items", answer: SMALL },
  page,
  file: { path: "/api/file", answer: FILE },
};

/** Only HAProxy and Postern run these. `tls` names the side of the gateway that has it. */
export const FURTHER_WORKLOADS = {
  upload: { title: "a POST of 1 MB", path: "/api/upload", body: FILE, answer: SMALL },
  chunked: { ...page, title: "the page in three chunks", path: "/api/chunked", chunked: true },
  tls: { ...page, title: "the page, with TLS from the client", tls: "client" },
  "tls-upstream": { ...page, title: "the page, with TLS to the app", tls: "app" },
};

export const WORKLOADS = { ...MAIN_WORKLOADS, ...FURTHER_WORKLOADS };
