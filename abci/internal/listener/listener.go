// Package listener tells whether the socket at which an app listens on this machine has been replaced,
// which shows a restart that nobody was there to see.
package listener

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// ID is an address and then a name for each socket that listens at it, a line each. It is empty where
// the system cannot tell.
type ID string

// At names what listens at a unix:// or loopback address.
func At(address string) ID {
	var sockets []string
	if path, ok := strings.CutPrefix(address, "unix://"); ok {
		// Binding makes the file. Its time of change is second best, since touching it moves that.
		if made, known := born(path); known {
			sockets = []string{fmt.Sprint(made.UnixNano())}
		} else if info, err := os.Stat(path); err == nil {
			sockets = []string{fmt.Sprint(info.ModTime().UnixNano())}
		}
	} else if host, port, err := net.SplitHostPort(strings.TrimPrefix(address, "tcp://")); err == nil {
		for _, path := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
			table, _ := os.ReadFile(path) // only Linux has them
			sockets = append(sockets, listening(string(table), host, port)...)
		}
	}
	if len(sockets) == 0 {
		return ""
	}
	return ID(address + "\n" + strings.Join(sockets, "\n"))
}

// Replaces reports that every socket of an earlier ID for the same address has since been closed.
func (id ID) Replaces(earlier ID) bool {
	now, before := strings.Split(string(id), "\n"), strings.Split(string(earlier), "\n")
	return len(now) > 1 && len(before) > 1 && now[0] == before[0] &&
		!slices.ContainsFunc(now[1:], func(socket string) bool { return slices.Contains(before[1:], socket) })
}

// listening returns the inodes of the sockets in the kernel's table that could take a connection to a
// loopback host.
func listening(table, host, port string) (inodes []string) {
	const local, state, inode, listen = 1, 3, 9, "0A"
	want, err := netip.ParseAddr(host)
	number, badPort := strconv.ParseUint(port, 10, 16)
	if badPort != nil || host != "localhost" && (err != nil || !want.IsLoopback()) {
		return nil
	}
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) <= inode || fields[state] != listen {
			continue
		}
		digits, ok := strings.CutSuffix(fields[local], fmt.Sprintf(":%04X", number))
		ip := parseIP(digits)
		if ok && (ip.IsUnspecified() || ip.IsLoopback() && (host == "localhost" || ip == want.Unmap())) {
			inodes = append(inodes, fields[inode])
		}
	}
	return inodes
}

// parseIP reads the kernel's form: 32-bit words in the machine's byte order.
func parseIP(digits string) netip.Addr {
	raw, _ := hex.DecodeString(digits)
	for i := 0; i+4 <= len(raw); i += 4 {
		binary.NativeEndian.PutUint32(raw[i:], binary.BigEndian.Uint32(raw[i:]))
	}
	ip, _ := netip.AddrFromSlice(raw)
	return ip.Unmap()
}
