package rpc

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
)

// parametersOf lists the URL parameters that a route takes.
func parametersOf(path string) []string {
	switch {
	case path == "/v1/query":
		return []string{"key", "data", "hex", "path", "height", "prove", "linearizable", "min_height"}
	case path == "/v1/validators":
		return []string{"height"}
	case path == "/v1/dag":
		return []string{"rounds", "parents", "text"}
	case path == "/v1/blocks":
		return []string{"limit", "max_height"}
	case path == "/v1/blocks:stream":
		return []string{"from_height", "omit_txs", "omit_results"}
	case strings.HasPrefix(path, "/v1/blocks/"):
		return []string{"omit_txs", "omit_results"}
	}
	return nil
}

// checkParameters refuses what the gateway would ignore, since a misspelt parameter would otherwise
// get a plausible answer to another question.
func checkParameters(next runtime.HandlerFunc) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, inPath map[string]string) {
		if height, ok := inPath["height"]; ok {
			if _, err := strconv.ParseInt(height, 10, 64); err != nil {
				writeError(w, malformed.errorf(`the height must be a number or "latest", not %q`, height))
				return
			}
		}
		values, err := parseParameters(r)
		if err != nil {
			writeError(w, err)
			return
		}
		r.Form = values // the gateway reads these, and parses nothing once they are set
		next(w, r, inPath)
	}
}

func parseParameters(r *http.Request) (url.Values, *apiError) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, malformed.errorf("bad URL parameters: %v", err)
	}
	known := parametersOf(r.URL.Path)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case r.Method == http.MethodPost:
			return nil, malformed.errorf("unknown parameter %q: this route takes its fields in the JSON body", name)
		case len(known) == 0:
			return nil, malformed.errorf("unknown parameter %q: this route takes none", name)
		case !slices.Contains(known, name):
			return nil, malformed.errorf("unknown parameter %q: this route takes %s", name, strings.Join(known, ", "))
		case len(values[name]) > 1:
			return nil, malformed.errorf("the parameter %q is given more than once", name)
		}
	}
	if data := values["data"]; data != nil {
		// Base64 pasted into a URL has its plus signs read as spaces.
		data[0] = strings.ReplaceAll(data[0], " ", "+")
		if _, err := runtime.Bytes(data[0]); err != nil {
			return nil, malformed.errorf("data must be base64 (%v): use key= for plain text, or hex= for hex", err)
		}
	}
	return values, nil
}
