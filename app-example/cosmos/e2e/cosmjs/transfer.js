// Usage: node transfer.js http|ws HOST:PORT MNEMONIC RECIPIENT
// Sends tokens with stock CosmJS, and finds the transfer again in every way that a wallet would.
import assert from "node:assert/strict";

import { DirectSecp256k1HdWallet } from "@cosmjs/proto-signing";
import { coins, GasPrice, SigningStargateClient } from "@cosmjs/stargate";
import { Comet38Client, connectComet } from "@cosmjs/tendermint-rpc";

const [scheme, address, mnemonic, recipient] = process.argv.slice(2);
const hex = (bytes) => Buffer.from(bytes).toString("hex").toUpperCase();

// Resolves with a stream's first event that passes the test.
function first(stream, test = () => true) {
  return new Promise((resolve, reject) => {
    stream.addListener({ next: (event) => test(event) && resolve(event), error: reject });
  });
}

const comet = await connectComet(`ws://${address}`);
assert.ok(comet instanceof Comet38Client, "auto-detection chooses the 0.38 decoder");
const query = `transfer.recipient='${recipient}'`;
const txEvent = first(comet.subscribeTx(query));
const blockEvent = first(comet.subscribeNewBlock(), (block) => block.txs.length > 0);
// One socket's requests are taken in order, so this event shows that all three subscriptions stand.
await first(comet.subscribeNewBlockHeader());

const wallet = await DirectSecp256k1HdWallet.fromMnemonic(mnemonic);
const [{ address: sender }] = await wallet.getAccounts();
const client = await SigningStargateClient.connectWithSigner(`${scheme}://${address}`, wallet, {
  gasPrice: GasPrice.fromString("0.025stake"),
  broadcastPollIntervalMs: 100,
});
const sent = await client.sendTokens(sender, recipient, coins(4321, "stake"), 2);
assert.equal(sent.code, 0, sent.rawLog);
assert.equal((await client.getBalance(recipient, "stake")).amount, "4321");

const found = await client.searchTx([{ key: "transfer.recipient", value: recipient }]);
assert.deepEqual(found.map((tx) => [tx.hash, tx.height]), [[sent.transactionHash, sent.height]]);
assert.deepEqual((await client.getBlock(sent.height)).txs, [found[0].tx]);
const proved = await comet.txSearch({ query, prove: true });
assert.deepEqual(proved.txs[0].proof.rootHash, (await comet.block(sent.height)).block.header.dataHash);
assert.equal((await comet.blockResults(sent.height)).results[0].gasUsed, sent.gasUsed);
assert.equal((await comet.commit(sent.height)).commit.height, sent.height);
assert.equal((await comet.validatorsAll(sent.height)).total, 4);

assert.equal(hex((await txEvent).hash), sent.transactionHash);
assert.equal((await blockEvent).header.height, sent.height);

// CosmJS dials a WebSocket again even after disconnect(), so the script would never end by itself.
process.stdout.write(JSON.stringify({ hash: sent.transactionHash, height: sent.height }), () => process.exit(0));
