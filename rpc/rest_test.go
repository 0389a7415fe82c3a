package rpc

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
)

func TestMalformedRequestsNameTheCause(t *testing.T) {
	h := start(t)
	for _, c := range []struct{ method, path, body, says string }{
		{"POST", "/v1/txs", "", "body is empty"},
		{"POST", "/v1/txs", "name=lifefin", "bad JSON"},
		{"POST", "/v1/txs", `{"tx": "YQ=="`, "bad JSON"},
		{"POST", "/v1/txs", `{"tx": "YQ=="} {}`, "bad JSON"},
		{"POST", "/v1/txs", "{\"\xff\": 1}", "bad JSON"},
		{"POST", "/v1/txs", strings.Repeat("[", 100_000), "nested too deeply: the limit is 64"},
		{"POST", "/v1/txs", `{"tx": "name=lifefin"}`, "must be a base64 string"},
		{"POST", "/v1/txs", `{"tx": "` + strings.Repeat("é", 100_000) + `"}`, "must be a base64 string"},
		{"POST", "/v1/txs", `{"tx": "YQ==", "wiat": true}`, `unknown field "wiat"`},
		{"POST", "/v1/txs", `{}`, "transaction is empty"},
		{"POST", "/v1/txs", `{"tx": "YQ==", "timeout": "1s"}`, `set "wait"`},
		{"POST", "/v1/txs", `{"tx": "YQ==", "wait": true, "timeout": "301s"}`, "at most 5m"},
		{"POST", "/v1/txs", `{"tx": "YQ==", "wait": true, "timeout": "-1s"}`, "above 0"},
		{"POST", "/v1/txs?wait=true", `{"tx": "YQ=="}`, "in the JSON body"},
		{"POST", "/v1/txs:batch", `{"txs": []}`, "batch is empty"},
		{"GET", "/v1/txs/ABCD", "", "64 hex digits"},
		{"GET", "/v1/txs/" + strings.Repeat("%FF", 64), "", "64 hex digits"},
		{"GET", "/v1/query?kye=name", "", `unknown parameter "kye": this route takes key, data`},
		{"GET", "/v1/query?key=a&key=b", "", "more than once"},
		{"GET", "/v1/query?key=a&hex=00", "", "only one of"},
		{"GET", "/v1/query?key=a&data=YQ==", "", "only one of"},
		{"GET", "/v1/query?data=%22name%22", "", "use key= for plain text"},
		{"GET", "/v1/query?hex=abc", "", "pairs of hex digits"},
		{"GET", "/v1/query?key=%zz", "", "bad URL parameters"},
		{"GET", "/v1/query?path=%FF", "", "UTF-8"},
		{"GET", "/v1/query?height=-1", "", "negative"},
		{"GET", "/v1/query?prove=maybe", "", "prove"},
		{"GET", "/v1/blocks/tip", "", `a number or "latest"`},
		{"GET", "/v1/blocks/0", "", "at least 1"},
		{"GET", "/v1/blocks:stream?from_height=-1", "", "negative"},
		{"GET", "/v1/blocks:stream?from_height=x", "", "from_height"},
		{"GET", "/v1/validators?height=-1", "", "negative"},
		{"GET", "/v1/status?x=1", "", "takes none"},
	} {
		e := h.fails(400, c.method, c.path, c.body)
		require.Contains(t, e.Message, c.says, c.path)
		require.Less(t, len(e.Message), 2*maxMessageBytes)
		require.Equal(t, "malformed", e.Reason)
		require.EqualValues(t, codes.InvalidArgument, e.Code)
	}
	require.Zero(t, h.chain.Status().PoolTxs)
}

func TestBodyMayStartWithAByteOrderMark(t *testing.T) {
	require.Contains(t, start(t).ok("POST", "/v1/txs", "\uFEFF"+txBody("a=b", "")+"\r\n"), hashOf("a=b"))
}

func TestWrongRouteOrMethod(t *testing.T) {
	h := start(t)
	require.Contains(t, h.fails(404, "GET", "/status", "").Message, openAPIPath)
	require.Contains(t, h.fails(405, "GET", "/v1/txs", "").Message, "takes POST")
	require.Contains(t, h.fails(405, "POST", "/v1/status", "{}").Message, "takes GET")
}

// The document and the check on parameters are written apart, and must agree.
func TestOpenAPIListsTheRoutesAndTheirParameters(t *testing.T) {
	var document struct {
		Paths map[string]map[string]struct{ Parameters []struct{ Name, In string } }
	}
	require.NoError(t, json.Unmarshal([]byte(start(t).get(openAPIPath)), &document))
	var routes []string
	for path, operations := range document.Paths {
		for method, operation := range operations {
			routes = append(routes, method+" "+path)
			var names []string
			for _, p := range operation.Parameters {
				if p.In == "query" {
					names = append(names, p.Name)
				}
			}
			require.ElementsMatch(t, names, parametersOf(path), path)
		}
	}
	require.ElementsMatch(t, []string{
		"post /v1/txs", "post /v1/txs:batch", "get /v1/txs/{hash}", "get /v1/query", "get /v1/blocks/{height}",
		"get /v1/blocks/latest", "get /v1/blocks:stream", "get /v1/status", "get /v1/ready", "get /v1/validators",
		"get /v1/fallback", "get /v1/fallback:stream",
		"get /v1/blocks", "get /v1/dag", "get /v1/peers",
	}, routes)
}
