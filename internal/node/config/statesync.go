package config

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/pflag"
)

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
