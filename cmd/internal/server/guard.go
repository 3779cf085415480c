package server

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"overrule/policies"
)

// guard answers for what browsers may do. An open server trusts whoever can
// reach it, so it must be sure that a web page cannot: not from another origin,
// and not by pointing its own name at loopback.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		invited := origin != "" && (slices.Contains(s.config.CORSOrigins, origin) || slices.Contains(s.config.CORSOrigins, "*"))
		if s.Workspace.IsOpen() {
			if !isLoopbackHost(r.Host) {
				s.turnAway(w, r, policies.Errorf(policies.Forbidden, "a server with no access control answers only to localhost, not to the host %s", policies.Quote(r.Host)))
				return
			}
			if origin != "" && !invited && origin != schemeOf(r)+"://"+r.Host {
				s.turnAway(w, r, policies.Errorf(policies.Forbidden, "the origin %s is not allowed (--cors-origin)", policies.Quote(origin)))
				return
			}
		}
		if len(s.config.CORSOrigins) > 0 {
			w.Header().Add("Vary", "Origin")
		}
		if invited && allowCrossOrigin(w, r, origin) {
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) turnAway(w http.ResponseWriter, r *http.Request, err error) {
	format := plainError
	if r.URL.Path == "/graphql" && negotiate(r.Header.Get("Accept")) == currentType {
		useCurrentType(w)
		format = graphQLError
	}
	s.fail(w, format, err)
}

// allowCrossOrigin reports whether the request was a preflight, which it has then answered.
func allowCrossOrigin(w http.ResponseWriter, r *http.Request, origin string) bool {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", revisionHeader+", Retry-After, X-Request-ID")
	if r.Method != http.MethodOptions || r.Header.Get("Access-Control-Request-Method") == "" {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST")
	header.Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func isLoopbackHost(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && address.IsLoopback())
}

func schemeOf(r *http.Request) string {
	if r.TLS != nil {
		return "https"
	}
	return "http"
}
