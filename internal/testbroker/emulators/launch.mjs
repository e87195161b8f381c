// Usage: node launch.mjs fauxqs|local-aws-sqs PORT
// The emulators' own commands would listen on every interface.
const host = "127.0.0.1";
const name = process.argv[2];
const port = Number(process.argv[3]);

if (name === "fauxqs") {
  const { buildApp } = await import("fauxqs");
  await buildApp({ logger: false }).listen({ port, host });
} else if (name === "local-aws-sqs") {
  const { createSqsServer } = await import("local-aws-sqs");
  await createSqsServer({ port, hostname: host });
} else {
  console.error(`unknown emulator ${name}: use fauxqs or local-aws-sqs`);
  process.exit(2);
}
