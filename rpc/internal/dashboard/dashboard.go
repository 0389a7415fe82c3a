// Package dashboard serves the page that shows a node at a glance. The page is a client of the REST
// API like any other, and its files in web/ are served as they are written.
package dashboard

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed web
var web embed.FS

// policy lets the page reach only this node, and makes the browser refuse to parse a string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not rely on the system's table, as a browser refuses a module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

type file struct {
	data              []byte
	contentType, etag string
}

// Before answers GET and HEAD for the page at / and its files under /dashboard/, and leaves every
// other request to next.
func Before(next http.Handler) http.Handler {
	files := load()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f, ok := files[r.URL.Path]
		if !ok || r.Method != http.MethodGet && r.Method != http.MethodHead {
			next.ServeHTTP(w, r)
			return
		}
		h := w.Header()
		h.Set("Content-Type", f.contentType)
		h.Set("Content-Security-Policy", policy)
		h.Set("Referrer-Policy", "no-referrer")
		// The browser asks each time, so an upgraded node never runs beside an old script.
		h.Set("Cache-Control", "no-cache")
		h.Set("ETag", f.etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(f.data))
	})
}

// load returns the files by their URL's path. Reading what is embedded cannot fail.
func load() map[string]file {
	entries, _ := web.ReadDir("web")
	files := make(map[string]file, len(entries))
	for _, entry := range entries {
		data, _ := web.ReadFile("web/" + entry.Name())
		route := "/dashboard/" + entry.Name()
		if entry.Name() == "index.html" {
			route = "/"
		}
		files[route] = file{data, contentTypes[path.Ext(entry.Name())], fmt.Sprintf(`"%.12x"`, sha256.Sum256(data))}
	}
	return files
}
