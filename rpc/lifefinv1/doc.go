// Package lifefinv1 holds the messages of a node's API, its gRPC client and its REST gateway, all generated
// from rpc/proto. Start with [NewNodeServiceClient]; docs/api.md is the reference.
package lifefinv1
