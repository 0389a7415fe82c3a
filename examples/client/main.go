// Client uses a node's gRPC API: it commits a transaction, reads it back, is refused, and follows
// the blocks. It expects the bundled kvstore, as in `lifefin localnet`.
//
//	go run ./examples/client
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// gRPC's own limit of 4 MiB is less than a large block.
const maxAnswerBytes = 128 << 20

func main() {
	address := flag.String("node", "127.0.0.1:26690", "the node's gRPC address")
	blocks := flag.Int("blocks", 3, "how many blocks to follow")
	flag.Parse()
	if err := run(context.Background(), *address, *blocks, log.New(os.Stdout, "", 0)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, address string, blocks int, out *log.Logger) (err error) {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxAnswerBytes)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	node := lifefinv1.NewNodeServiceClient(conn)
	calls, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()

	// Bytes that were sent before are the same transaction, so each run writes a new value.
	tx := []byte("greeting=hello-" + rand.Text()[:6])
	done, err := commit(calls, node, tx)
	if err != nil {
		return err
	}
	out.Printf("committed %s at height %d", tx, done.Height)

	// With MinHeight, any node answers from a state that holds the write.
	answer, err := node.Query(calls, &lifefinv1.QueryRequest{Key: "greeting", MinHeight: done.Height})
	if err != nil {
		return err
	}
	if answer.Code != 0 {
		return fmt.Errorf("the app failed the query with code %d: %q", answer.Code, answer.Log)
	}
	out.Printf("greeting is %q", answer.Value)

	again, err := commit(calls, node, tx)
	if err != nil {
		return err
	}
	out.Printf("sent again, it is still at height %d", again.Height)

	_, err = commit(calls, node, []byte("no equals sign"))
	rejection := detail(err).GetRejection()
	if rejection == nil {
		return errors.Join(errors.New("the app did not reject a bad transaction"), err)
	}
	out.Printf("the app rejected a bad transaction with code %d: %q", rejection.Code, rejection.Log)

	return follow(ctx, node, done.Height, func(block *lifefinv1.Block) bool {
		out.Printf("block %d: %d transactions, app hash %.8s", block.Height, len(block.TxHashes), block.AppHash)
		blocks--
		return blocks > 0
	})
}
