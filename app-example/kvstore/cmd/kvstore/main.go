// Command kvstore serves the example app to Lifefin or CometBFT, over ABCI's socket or gRPC.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/cometbft/cometbft/abci/server"

	"github.com/lifefin/lifefin/app-example/kvstore"
)

func main() {
	address := flag.String("address", "tcp://127.0.0.1:26658", "where to listen: tcp://host:port or unix://path")
	transport := flag.String("abci", "socket", "the transport: socket or grpc")
	dir := flag.String("dir", "kvstore-data", "the database's directory")
	var options kvstore.Options
	flag.Int64Var(&options.SnapshotInterval, "snapshot_interval", 0, "blocks between snapshots for state sync; 0 makes none")
	flag.Int64Var(&options.RetainBlocks, "retain_blocks", 0, "latest blocks that the node must keep; 0 keeps all")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := serve(*address, *transport, *dir, options); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

func serve(address, transport, dir string, options kvstore.Options) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	app, err := kvstore.Open(dir, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, app.Close()) }()
	srv, err := server.NewServer(address, transport, app)
	if err != nil {
		return err
	}
	if err := srv.Start(); err != nil {
		return err
	}
	fmt.Printf("The kvstore is serving on %s (%s), with its data in %s.\n", address, transport, dir)
	<-ctx.Done()
	return srv.Stop()
}
