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
	keys      *keySet // the issuer's, for an OIDC token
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
	if !found || known.state != state || !a.stillTrusts(known.keys, now) {
		var err error
		known, err = a.verify(ctx, state, token, now)
		if err != nil {
			return nil, err
		}
		a.known.Add(hash, known)
	}
	if expiry := known.principal.ExpiresAt; expiry != nil && !now.Before(*expiry) {
		return nil, policies.Errorf(policies.Unauthenticated, "the token expired at %s", expiry.UTC().Format(time.RFC3339))
	}
	return known.principal, nil
}

func (a *Authenticator) stillTrusts(keys *keySet, now time.Time) bool {
	if keys == nil {
		return true
	}
	current, _ := a.oidc.keys.current(a.oidc.Issuer, now) // verifying again gives the error
	return current == keys
}

func (a *Authenticator) verify(ctx context.Context, state *State, secret string, now time.Time) (verified, error) {
	if rest, isAPIToken := strings.CutPrefix(secret, tokenPrefix); isAPIToken {
		id, _, _ := strings.Cut(rest, "_")
		if token := state.Tokens.Get(id); token != nil && subtle.ConstantTimeCompare([]byte(token.Hash), []byte(hashOf(secret).String())) == 1 {
			principal := NewPrincipal("token:"+token.Name, token.ExpiresAt, token.Grants...)
			principal.ID = "token:" + token.ID
			return verified{state: state, principal: principal}, nil
		}
	} else if a.oidc != nil && strings.Count(secret, ".") == 2 {
		return a.verifyJWT(ctx, state, secret, now)
	}
	return verified{}, policies.Errorf(policies.Unauthenticated, "the token is not valid, or has been revoked")
}

func (a *Authenticator) verifyJWT(ctx context.Context, state *State, jwt string, now time.Time) (verified, error) {
	identity, err := a.oidc.verify(ctx, jwt, now)
	if err != nil {
		return verified{}, err
	}
	var grants []Grant
	bindsGroups := false
	for _, b := range state.Bindings.All() {
		bindsGroups = bindsGroups || b.Group != nil
		if (b.Subject != nil && *b.Subject == identity.subject) || (b.Group != nil && slices.Contains(identity.groups, *b.Group)) {
			grants = append(grants, b.Grant)
		}
	}
	if identity.hasTooMany && len(grants) == 0 {
		return verified{}, policies.Errorf(policies.Forbidden, "you hold no role: %s", identity.noGroups)
	}
	principal := NewPrincipal("oidc:"+identity.subject, &identity.expiry, grants...)
	principal.RecheckEvery = keysFreshFor
	if bindsGroups {
		principal.Notice = identity.noGroups
	}
	return verified{state, principal, identity.verifiedWith}, nil
}
