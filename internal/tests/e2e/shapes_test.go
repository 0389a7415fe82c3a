package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	// exempt are the places that describe CometBFT's own consensus and network, with nothing like it here.
	exempt = regexp.MustCompile(`\.node_info\.channels$|\.round_state\.(dag|height_vote_set|votes|last_commit|proposal.*|locked_block.*|valid_block.*)$`)
	// varying are the values that two chains do not share, even in an exact case.
	varying = regexp.MustCompile(`\.(height|tx\.height\[0\])$`)
	numbers = regexp.MustCompile(`[0-9]+`)
	// encodings tell strings apart, in this order.
	encodings = []*regexp.Regexp{
		regexp.MustCompile(`^$`),
		regexp.MustCompile(`^([0-9A-F]{2}){8,}$`),
		regexp.MustCompile(`^-?[0-9]+$`),
		regexp.MustCompile(`^[0-9-]{10}T[0-9:.]+Z$`),
		regexp.MustCompile(`^[A-Za-z0-9+/]+=*$`),
	}
)

// differences compares two answers' status, fields, types, encodings and error codes. If exact, it
// compares the values too, and the errors' texts but for their numbers.
func differences(stock, ours answer, exact bool) []string {
	if stock.status != ours.status {
		return []string{fmt.Sprintf("HTTP %d, not %d", ours.status, stock.status)}
	}
	if !json.Valid(stock.body) || !json.Valid(ours.body) {
		if string(stock.body) != string(ours.body) {
			return []string{"the text differs"}
		}
		return nil
	}
	want, got := map[string]string{}, map[string]string{}
	describe(want, "", stock.body, exact)
	describe(got, "", ours.body, exact)
	all := maps.Clone(want)
	maps.Copy(all, got)
	var problems []string
	for _, path := range slices.Sorted(maps.Keys(all)) {
		if want[path] != got[path] {
			problems = append(problems, fmt.Sprintf("  %s is %q, not %q", path, got[path], want[path]))
		}
	}
	return problems
}

// describe notes what is at each path of a JSON value.
func describe(into map[string]string, path string, value json.RawMessage, exact bool) {
	var object map[string]json.RawMessage
	var array []json.RawMessage
	var text string
	switch envelope := strings.HasSuffix(path, ".error.code") || strings.HasSuffix(path, ".error.message") || strings.Count(path, ".") == 1; {
	case exempt.MatchString(path):
	case string(value) == "null":
		into[path] = "null"
	case json.Unmarshal(value, &object) == nil:
		into[path] = "object"
		for name, inner := range object {
			describe(into, path+"."+name, inner, exact)
		}
	case json.Unmarshal(value, &array) == nil:
		into[path] = "array"
		for i, inner := range array {
			describe(into, fmt.Sprintf("%s[%d]", path, i), inner, exact)
		}
	case strings.HasSuffix(path, ".error.data"):
		if into[path] = "text"; exact {
			into[path] = numbers.ReplaceAllString(string(value), "N")
		}
	case envelope || exact && !varying.MatchString(path):
		into[path] = string(value)
	case json.Unmarshal(value, &text) == nil:
		into[path] = "text"
		if i := slices.IndexFunc(encodings, func(e *regexp.Regexp) bool { return e.MatchString(text) }); i >= 0 {
			into[path] = encodings[i].String()
		}
	case string(value) == "true" || string(value) == "false":
		into[path] = string(value)
	default:
		into[path] = "number"
	}
}

func TestTheComparisonNoticesDifferences(t *testing.T) {
	const stock = `{"id":1,"result":{"n":"5","hash":"0123456789ABCDEF","list":[]},"error":{"code":-32603,"data":"height 5"}}`
	differs := func(from, to string, exact bool) bool {
		return len(differences(answer{200, []byte(stock)}, answer{200, []byte(strings.Replace(stock, from, to, 1))}, exact)) > 0
	}
	for from, to := range map[string]string{`"5"`: `5`, `"n"`: `"m"`, `0123456789ABCDEF`: `ASNFZ4mrze8=`, `[]`: `null`, `-32603`: `-32602`, `"id":1`: `"id":2`} {
		require.True(t, differs(from, to, false), to)
	}
	for from, to := range map[string]string{`"5"`: `"6"`, "height": "block"} {
		require.False(t, differs(from, to, false), to)
		require.True(t, differs(from, to, true), to)
	}
}
