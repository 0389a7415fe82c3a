package dashboard

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

func request(method, path, etag string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
	r.Header.Set("If-None-Match", etag)
	Before(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })).ServeHTTP(w, r)
	return w
}

func TestEveryFileIsServedUnderThePolicy(t *testing.T) {
	files := load()
	require.Contains(t, files, "/")
	for path, f := range files {
		w := request(http.MethodGet, path+"?any=1", "")
		require.Equal(t, http.StatusOK, w.Code, path)
		require.Equal(t, f.data, w.Body.Bytes(), path)
		require.NotEmpty(t, w.Header().Get("Content-Type"), path)
		require.Contains(t, w.Header().Get("Content-Security-Policy"), "default-src 'none'", path)
		require.Equal(t, http.StatusNotModified, request(http.MethodGet, path, w.Header().Get("ETag")).Code, path)
	}
}

func TestAllElseIsLeftToTheAPI(t *testing.T) {
	for _, path := range []string{"/v1/status", "/v1/", "/status", "/dashboard/", "/dashboard/missing.js", "/dashboard/../dashboard.go"} {
		require.Equal(t, http.StatusTeapot, request(http.MethodGet, path, "").Code, path)
	}
	require.Equal(t, http.StatusTeapot, request(http.MethodPost, "/", "").Code)
}

// This holds also in a browser that knows no trusted types, and on paths that no browser test takes.
func TestNoFileParsesMarkupOrNamesAnotherHost(t *testing.T) {
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|\beval\(|https?://[^"]*`)
	for path, f := range load() {
		for _, found := range forbidden.FindAllString(string(f.data), -1) {
			require.Equal(t, "http://www.w3.org/2000/svg", found, path)
		}
	}
}
