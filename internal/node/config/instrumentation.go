package config

import (
	"errors"
	"unicode/utf8"

	"github.com/spf13/pflag"
)

// Instrumentation holds the settings of [instrumentation].
type Instrumentation struct {
	Prometheus bool
	// Address is host:port, or empty for none.
	Address string
	// MaxScrapes limits those that run at once. Zero leaves only the limit on connections.
	MaxScrapes int
	// Namespace begins the names of the metrics that CometBFT has too.
	Namespace string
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
