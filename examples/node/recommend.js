// One recommendation and its feedback from Node, using nothing of rsbandit's but the proto file.
// Start `rsbandit serve`, then run `npm install && node recommend.js [HOST:PORT]` in this folder.

const { randomUUID } = require("node:crypto");
const path = require("node:path");
const { promisify } = require("node:util");
const grpc = require("@grpc/grpc-js");
const protoLoader = require("@grpc/proto-loader");

const proto = path.join(__dirname, "../../proto/rsbandit/v1/bandit.proto");
const definition = protoLoader.loadSync(proto, { defaults: true, longs: Number });
const { BanditService } = grpc.loadPackageDefinition(definition).rsbandit.v1;
const target = process.argv[2] ?? "127.0.0.1:50051";
const client = new BanditService(target, grpc.credentials.createInsecure());

function call(method, request) {
  return promisify(client[method]).call(client, request, { deadline: Date.now() + 10_000 });
}

async function main() {
  const deployment = "example-node";
  try {
    await call("createDeployment", { deployment, arms: ["hat", "scarf", "boots", "belt"] });
  } catch (error) {
    if (error.code !== grpc.status.ALREADY_EXISTS) throw error;
  }
  // Sent again with the same requestId, the call would return the same decision.
  const request = { deployment, context: "user-17", requestId: randomUUID() };
  const [decision] = (await call("recommend", request)).decisions;
  await call("feedback", { deployment, decisionId: decision.id, reward: 1 });
  console.log(`showed ${decision.arm} with probability ${decision.propensity}, and rewarded it`);
}

main()
  .catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  })
  .finally(() => client.close());
