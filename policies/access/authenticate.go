package access

import (
	"context"
	"crypto/subtle"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
)

// Authenticator turns bearer tokens into principals.
type Authenticator struct {
	admin *digest
	oidc  *OIDC
	known *lru.Cache[digest, verified]
}

// verified is a token that has passed, and what it stood for in one State.
type verified struct {
	state     *State
	principal *Principal
}

// NewAuthenticator accepts API tokens, and also the administrator's token and
// OIDC tokens where those are given.
func NewAuthenticator(adminToken string, oidc *OIDC) *Authenticator {
	const remembered = 16384
	known, _ := lru.New[digest, verified](remembered) // it fails only for a size below 1
	a := &Authenticator{oidc: oidc, known: known}
	if adminToken != "" {
		a.admin = new(hashOf(adminToken))
	}
	return a
}

// IsOpen reports whether nothing is configured, so that every caller may do anything.
func (a *Authenticator) IsOpen(state *State) bool {
	return a.admin == nil && a.oidc == nil && !state.Secured
}

var (
	anonymous     = Unrestricted("anonymous")
	administrator = Unrestricted("admin")
)

// Authenticate returns who presents a token, which is "" if there was none.
func (a *Authenticator) Authenticate(ctx context.Context, state *State, token string, now time.Time) (*Principal, error) {
	if a.IsOpen(state) {
		return anonymous, nil
	}
	if token == "" {
		return nil, policies.Errorf(policies.Unauthenticated, "this server needs a token: send it as `Authorization: Bearer TOKEN`")
	}
	hash := hashOf(token)
	if a.admin != nil && subtle.ConstantTimeCompare(hash[:], a.admin[:]) == 1 {
		return administrator, nil
	}
	known, found := a.known.Get(hash)
	if !found || known.state != state {
		principal, err := a.verify(ctx, state, token, hash)
		if err != nil {
			return nil, err
		}
		known = verified{state, principal}
		a.known.Add(hash, known)
	}
	if expiry := known.principal.ExpiresAt; expiry != nil && !now.Before(*expiry) {
		return nil, policies.Errorf(policies.Unauthenticated, "the token expired at %s", expiry.UTC().Format(time.RFC3339))
	}
	return known.principal, nil
}

func (a *Authenticator) verify(ctx context.Context, state *State, secret string, hash digest) (*Principal, error) {
	if rest, isAPIToken := strings.CutPrefix(secret, tokenPrefix); isAPIToken {
		id, _, _ := strings.Cut(rest, "_")
		if token := state.Tokens.Get(id); token != nil && subtle.ConstantTimeCompare([]byte(token.Hash), []byte(hash.String())) == 1 {
			return NewPrincipal("token:"+token.Name, token.ExpiresAt, token.Grants...), nil
		}
	} else if a.oidc != nil && strings.Count(secret, ".") == 2 {
		identity, err := a.oidc.verify(ctx, secret)
		if err != nil {
			return nil, err
		}
		var grants []Grant
		for _, b := range state.Bindings.All() {
			if (b.Subject != nil && *b.Subject == identity.subject) || (b.Group != nil && slices.Contains(identity.groups, *b.Group)) {
				grants = append(grants, b.Grant)
			}
		}
		return NewPrincipal("oidc:"+identity.subject, &identity.expiry, grants...), nil
	}
	return nil, policies.Errorf(policies.Unauthenticated, "the token is not valid, or has been revoked")
}
