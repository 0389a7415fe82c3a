package config

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/internal/base/p2p"
)

// value binds a field to its one text form, which flags, variables and files all use.
type value[T any] struct {
	field  *T
	kind   string
	parse  func(string) (T, error)
	format func(T) string
}

func (v value[T]) Type() string   { return v.kind }
func (v value[T]) String() string { return v.format(*v.field) }

func (v value[T]) Set(text string) error {
	parsed, err := v.parse(strings.TrimSpace(text))
	if err == nil {
		*v.field = parsed
	}
	return err
}

type integer interface{ int | int64 | uint64 }

func count[T integer](field *T, lo, hi uint64) pflag.Value {
	return value[T]{field, "int", func(s string) (T, error) {
		n, err := strconv.ParseUint(s, 10, 64)
		switch {
		case err != nil:
			return 0, errors.New("must be a whole number that is not negative")
		case n < lo:
			return 0, fmt.Errorf("must be at least %d", lo)
		case n > hi:
			return 0, fmt.Errorf("must be at most %d", hi)
		}
		return T(n), nil
	}, func(n T) string { return fmt.Sprint(n) }}
}

func size[T integer](field *T, lo, hi uint64) pflag.Value {
	return value[T]{field, "bytes", func(s string) (T, error) {
		n, err := humanize.ParseBytes(s)
		switch {
		// The parser would drop a comma and round a fraction, so 1,5MB and 1.000 would be misread.
		case err != nil, strings.Contains(s, ","), strings.Contains(s, ".") && !strings.ContainsFunc(s, unicode.IsLetter):
			return 0, errors.New("must be a number of bytes, such as 65536 or 64KiB")
		case n < lo:
			return 0, fmt.Errorf("must be at least %s", formatSize(lo))
		case n > hi:
			return 0, fmt.Errorf("must be at most %s", formatSize(hi))
		}
		return T(n), nil
	}, func(n T) string { return formatSize(uint64(n)) }}
}

// formatSize uses a unit only if that loses nothing.
func formatSize(n uint64) string {
	unit := ""
	for _, next := range []string{"KiB", "MiB", "GiB"} {
		if n == 0 || n%1024 != 0 {
			break
		}
		n, unit = n/1024, next
	}
	return strconv.FormatUint(n, 10) + unit
}

func duration(field *time.Duration, lo time.Duration) pflag.Value {
	const hi = 24 * time.Hour
	return value[time.Duration]{field, "duration", func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		if err != nil {
			return 0, errors.New("must be a time with a unit, such as 250ms or 10s")
		}
		if d < lo || d > hi {
			return 0, fmt.Errorf("must be from %v to 24h", lo)
		}
		return d, nil
	}, time.Duration.String}
}

func boolean(field *bool) pflag.Value {
	return value[bool]{field, "bool", func(s string) (bool, error) {
		b, err := strconv.ParseBool(s)
		if err != nil {
			return false, errors.New("must be true or false")
		}
		return b, nil
	}, strconv.FormatBool}
}

func choice[T ~string](field *T, first, second T) pflag.Value {
	return checked(field, func(s string) error {
		if T(s) != first && T(s) != second {
			return fmt.Errorf("must be %s or %s", first, second)
		}
		return nil
	})
}

// checked is text that passes a check, which may be nil.
func checked[T ~string](field *T, check func(string) error) pflag.Value {
	return value[T]{field, "string", func(s string) (T, error) {
		if check == nil {
			return T(s), nil
		}
		return T(s), check(s)
	}, func(s T) string { return string(s) }}
}

func checkPath(s string) error {
	if s == "" {
		return errors.New("must be a path")
	}
	return nil
}

func checkHostPort(s string) error {
	host, port, err := net.SplitHostPort(s)
	if err != nil || strings.Contains(host, "/") {
		return errors.New("must be tcp://host:port")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return errors.New("must be tcp://host:port, with a port from 0 to 65535")
	}
	return nil
}

func checkProxyApp(s string) error {
	if path, ok := strings.CutPrefix(s, "unix://"); s == BundledApp || ok && path != "" {
		return nil
	}
	if checkHostPort(strings.TrimPrefix(s, "tcp://")) != nil {
		return errors.New("must be tcp://host:port, unix://path or kvstore; no other app is built in")
	}
	return nil
}

// listenAddress is written tcp://host:port, and kept as host:port.
func listenAddress(field *string, optional bool) pflag.Value {
	return value[string]{field, "address", func(s string) (string, error) {
		if s == "" && optional {
			return "", nil
		}
		s = strings.TrimPrefix(s, "tcp://")
		return s, checkHostPort(s)
	}, func(s string) string {
		if s == "" {
			return ""
		}
		return "tcp://" + s
	}}
}

// listItems splits a list that is separated by commas or white space, or written as an array.
func listItems(s string) []string {
	if inner, ok := strings.CutPrefix(s, "["); ok {
		s = strings.TrimSuffix(inner, "]")
	}
	items := strings.FieldsFunc(s, func(r rune) bool { return r == ',' || r == '"' || unicode.IsSpace(r) })
	if len(items) == 0 {
		return nil
	}
	return items
}

const maxPeers = 1000

func peerList(field *[]p2p.Address) pflag.Value {
	return value[[]p2p.Address]{field, "peers", func(s string) ([]p2p.Address, error) {
		var peers []p2p.Address
		for _, text := range listItems(s) {
			a, err := p2p.ParseAddress(text)
			switch {
			case err != nil:
				return nil, err
			case slices.Contains(peers, a):
				continue
			case slices.ContainsFunc(peers, func(b p2p.Address) bool { return b.ID == a.ID }):
				return nil, fmt.Errorf("node %s has two addresses", a.ID)
			case len(peers) == maxPeers:
				return nil, fmt.Errorf("must list at most %d peers", maxPeers)
			}
			peers = append(peers, a)
		}
		return peers, nil
	}, func(peers []p2p.Address) string {
		texts := make([]string, len(peers))
		for i, a := range peers {
			texts[i] = a.String()
		}
		return strings.Join(texts, ",")
	}}
}

// rpcAddress is a listenAddress that may also be a Unix socket.
func rpcAddress(field *string) pflag.Value {
	tcp := listenAddress(field, true).(value[string])
	return value[string]{field, tcp.kind, func(s string) (string, error) {
		if strings.Contains(s, ",") {
			return "", errors.New("must be one address, not a list")
		}
		if path, ok := strings.CutPrefix(s, "unix://"); ok {
			return s, checkPath(path)
		}
		return tcp.parse(s)
	}, func(s string) string {
		if strings.HasPrefix(s, "unix://") {
			return s
		}
		return tcp.format(s)
	}}
}

func checkIndexer(s string) error {
	switch s {
	case "kv", "null":
		return nil
	case "psql":
		return errors.New("the psql indexer is not supported: use kv or null")
	}
	return errors.New("must be kv or null")
}

// stringList is an array in a file, and separated by commas elsewhere.
func stringList(field *[]string) pflag.Value {
	return value[[]string]{field, "list", func(s string) ([]string, error) {
		return listItems(s), nil
	}, func(list []string) string { return strings.Join(list, ",") }}
}

// bareAddress is a listenAddress that is written without tcp://, which CometBFT cannot read in this key.
func bareAddress(field *string) pflag.Value {
	address := listenAddress(field, true).(value[string])
	address.format = func(s string) string { return s }
	return address
}

// checkNamespace takes what CometBFT does: the exposition escapes any other character.
func checkNamespace(s string) error {
	if !utf8.ValidString(s) {
		return errors.New("must be UTF-8 text")
	}
	return nil
}

func blockHash(field *[]byte) pflag.Value {
	return value[[]byte]{field, "hex", func(s string) ([]byte, error) {
		if s == "" {
			return nil, nil
		}
		hash, err := hex.DecodeString(s)
		if err != nil || len(hash) != sha256.Size {
			return nil, errors.New("must be a block's hash, in 64 hexadecimal digits")
		}
		return hash, nil
	}, func(hash []byte) string { return fmt.Sprintf("%X", hash) }}
}

// period is a duration that may be longer than a day.
func period(field *time.Duration) pflag.Value {
	return value[time.Duration]{field, "duration", func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		if err != nil || d < 0 {
			return 0, errors.New("must be a time with a unit, such as 168h")
		}
		return d, nil
	}, time.Duration.String}
}
