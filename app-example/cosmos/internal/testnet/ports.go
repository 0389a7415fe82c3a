package testnet

import (
	"fmt"
	"net"
)

// nodeSpacing is how far one node's ports are from the next one's.
const nodeSpacing = 100

// Addresses are where a node listens, each as host:port on loopback.
type Addresses struct {
	// The sidecar's.
	P2P, RPC, REST, GRPC string
	// The app's.
	ABCI, AppREST, AppGRPC string
}

// AddressesOf returns a node's addresses. Node 0 has the customary ports, plus the shift.
func AddressesOf(node, shift int) Addresses {
	at := func(port int) string { return fmt.Sprint("127.0.0.1:", port+shift+node*nodeSpacing) }
	return Addresses{
		P2P: at(26656), RPC: at(26657), REST: at(26680), GRPC: at(26690),
		ABCI: at(26658), AppREST: at(1317), AppGRPC: at(9090),
	}
}

// CheckPorts fails if any port of the first nodes is taken.
func CheckPorts(nodes, shift int) error {
	for node := range nodes {
		a := AddressesOf(node, shift)
		for _, address := range []string{a.P2P, a.RPC, a.REST, a.GRPC, a.ABCI, a.AppREST, a.AppGRPC} {
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return err
			}
			if err := listener.Close(); err != nil {
				return err
			}
		}
	}
	return nil
}
