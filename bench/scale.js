// npm run bench -- scale: how loading grows with the routes, and how long a large store holds up the event loop.
import { inScope, printTable, whole } from "./machine.js";
import { loadCosts } from "./scale/routes.js";
import { storeBlocks } from "./scale/store.js";

await inScope(async (scope) => {
  const loads = [];
  for await (const { name, few, many } of loadCosts(scope)) {
    console.error(`loaded ${name}`);
    loads.push([name, whole(few), whole(many), (many / few).toFixed(1)]);
  }
  printTable(["routes", "1,000: CPU ms", "10,000: CPU ms", "ratio"], loads);

  console.error("filling a store");
  const blocks = [];
  for await (const { name, total, wall, cpu } of storeBlocks(scope))
    blocks.push([name, whole(total), whole(wall), whole(cpu)]);
  printTable(
    [
      "with a million events, 100,000 keys and people, 10,000 agents",
      "takes ms",
      "longest block ms",
      "by CPU ms",
    ],
    blocks,
  );
});
