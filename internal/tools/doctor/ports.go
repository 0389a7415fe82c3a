package doctor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

type port struct {
	setting, address string
	// lack is how bad it is not to get the port.
	lack Level
}

const peerPort = "p2p.laddr"

// ports lists the addresses at which the node listens.
func (e *checker) ports() []port {
	c := e.cfg
	ports := []port{
		{peerPort, c.P2P, Fault}, {"rest.laddr", c.REST, Fault}, {"grpc.laddr", c.GRPC, Fault}, {"rpc.laddr", c.RPC.Address, Fault},
		{"rpc.pprof_laddr", c.RPC.Profiles, Warning},
	}
	if c.Instrumentation.Prometheus {
		ports = append(ports, port{"instrumentation.prometheus_listen_addr", c.Instrumentation.Address, Warning})
	}
	return slices.DeleteFunc(ports, func(p port) bool { return p.address == "" })
}

// checkPorts holds all the ports at once for a moment, so that two settings with the same one clash too.
func (e *checker) checkPorts() (free bool) {
	faults := e.Faults
	for _, p := range e.ports() {
		if path, ok := strings.CutPrefix(p.address, "unix://"); ok {
			if _, err := os.Stat(filepath.Dir(path)); err != nil {
				e.add(p.lack, "ports", "Make that directory, or change "+p.setting+".", "%s cannot have its socket: %v", p.setting, err)
			}
			continue
		}
		l, err := net.Listen("tcp", p.address)
		switch {
		case errors.Is(err, syscall.EADDRINUSE):
			e.add(p.lack, "ports", "Stop what is using it, such as CometBFT or another node, or change "+p.setting+".", "%s of %s is in use", p.address, p.setting)
		case err != nil:
			e.add(p.lack, "ports", "Give "+p.setting+" an address of this machine, and a port from 1024.", "%s: %v", p.setting, err)
		default:
			defer l.Close() //nolint:errcheck // it took no connection
		}
	}
	e.okUnlessFound("ports", "the node's ports are free")
	return e.Faults == faults
}

func (e *checker) checkExposure() {
	for _, p := range e.ports() {
		if p.setting != peerPort && !isLocal(p.address) {
			e.warn("exposure", fmt.Sprintf("Set %s to 127.0.0.1, or keep it behind a firewall or a proxy.", p.setting),
				"%s is %s, where other machines can call it with no password", p.setting, p.address)
		}
	}
	e.okUnlessFound("exposure", "only this machine can call the node's APIs")
}

func isLocal(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	return strings.HasPrefix(address, "unix://") || host == "localhost" || ip.IsLoopback()
}

// dialable turns an address that listens everywhere into one on this machine.
func dialable(address string) string {
	host, port, _ := net.SplitHostPort(address)
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return address
}
