package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

const (
	// A few logs may each begin a segment of 64 MiB at once.
	leastDisk, littleDisk = 256 << 20, 5 << 30
	leastFiles, fewFiles  = 256, 4096
	// Every round and every block waits for a sync.
	slowSync    = 20 * time.Millisecond
	syncSamples = 5

	mendOwner = "Run doctor and the node as the user who owns the home, or change its owner."
)

func (e *checker) checkMachine() {
	// The data directory need not exist yet.
	dir := e.cfg.DataDir()
	for _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir)
	}
	var disk unix.Statfs_t
	if err := errors.Join(unix.Statfs(dir, &disk), unix.Access(dir, unix.W_OK)); err != nil {
		e.fault("disk", mendOwner+" Check that the disk is mounted for writing.", "cannot write in %s: %v", dir, err)
	} else {
		e.judgeDisk(dir, disk.Bavail*uint64(disk.Bsize))
	}
	if took, known := timeSync(dir); known {
		e.judgeSync(took)
	}
	// Go has raised the soft limit as far as it may, as it does in the node.
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) == nil {
		e.judgeOpenFiles(files.Cur)
	}
}

func (e *checker) judgeDisk(dir string, free uint64) {
	const format, mend = "%s is free in %s", "Make room, or have the app prune its blocks (\"Pruning\" in docs/operations.md). A full disk stops the node."
	switch size := humanize.IBytes(free); {
	case free < leastDisk:
		e.fault("disk", mend, "only "+format, size, dir)
	case free < littleDisk:
		e.warn("disk", mend, "only "+format, size, dir)
	default:
		e.ok("disk", format, size, dir)
	}
}

func (e *checker) judgeSync(took time.Duration) {
	if took = took.Round(10 * time.Microsecond); took > slowSync {
		e.warn("disk-sync", "Put the data directory on a local SSD.", "a sync takes %v, and every round waits for one", took)
	} else {
		e.ok("disk-sync", "a sync takes %v", took)
	}
}

func (e *checker) judgeOpenFiles(limit uint64) {
	const format, mend = "the limit of open files is %d in this shell", "Raise it for the node: LimitNOFILE=65536 under systemd, or ulimit -n 65536."
	switch {
	case limit < leastFiles:
		e.fault("open-files", mend, format, limit)
	case limit < fewFiles:
		e.warn("open-files", mend, format, limit)
	default:
		e.ok("open-files", format, limit)
	}
}

// timeSync gives the median time to write and sync a page in dir, if that can be had without a trace.
func timeSync(dir string) (took time.Duration, known bool) {
	file := namelessFile(dir)
	if file == nil {
		return 0, false
	}
	defer file.Close() //nolint:errcheck // nothing in it counts
	times := make([]time.Duration, syncSamples)
	for i := range times {
		began := time.Now()
		if _, err := file.Write(make([]byte, 4096)); err != nil || file.Sync() != nil {
			return 0, false
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times)
	return times[len(times)/2], true
}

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
