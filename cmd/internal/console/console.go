// Package console serves the pages for people: the console at /, and GraphiQL
// at /playground. Both use only the public GraphQL API.
package console

import (
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"strings"
)

var (
	//go:embed static
	static embed.FS
	//go:embed pages
	pageFiles embed.FS
	//go:embed examples.graphql
	examples string

	pages = template.Must(template.ParseFS(pageFiles, "pages/*.html"))
)

// Example is an operation that works against the demo.
type Example struct {
	Title string `json:"title"`
	Query string `json:"query"`
}

// Examples returns the operations that the playground opens on.
func Examples() (all []Example) {
	for _, section := range strings.Split(examples, "## ")[1:] {
		title, query, _ := strings.Cut(section, "\n")
		all = append(all, Example{title, strings.TrimSpace(query) + "\n"})
	}
	return all
}

const (
	commonPolicy  = "default-src 'none'; connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
	consolePolicy = commonPolicy + "script-src 'self'; style-src 'self'; require-trusted-types-for 'script'"
	// GraphiQL's files come from a CDN, pinned by their hashes in playground.js.
	playgroundPolicy = commonPolicy + "script-src 'self' https://cdn.jsdelivr.net; style-src 'self' 'unsafe-inline' https://cdn.jsdelivr.net; font-src data:"
)

// settings are what a page is told when it is served.
type settings struct {
	NeedsToken bool      `json:"needsToken"`
	Examples   []Example `json:"examples"`
}

// Register adds the pages' routes. They hold nothing of the workspace, so they need no token.
func Register(mux *http.ServeMux, isOpen func() bool) {
	page := func(name, policy string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			protect(w)
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			_ = pages.ExecuteTemplate(w, name, settings{!isOpen(), Examples()}) // it fails only if the client has gone
		}
	}
	mux.Handle("GET /{$}", page("console.html", consolePolicy))
	mux.Handle("GET /playground", page("playground.html", playgroundPolicy))
	files, _ := fs.Sub(static, "static") // the name is valid
	mux.HandleFunc("GET /console/{file}", func(w http.ResponseWriter, r *http.Request) {
		protect(w)
		if strings.HasSuffix(r.PathValue("file"), ".js") {
			w.Header().Set("Content-Type", "text/javascript; charset=utf-8") // some systems' tables say otherwise
		}
		http.ServeFileFS(w, r, files, r.PathValue("file"))
	})
}

func protect(w http.ResponseWriter) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Cache-Control", "no-cache")
}
