package bundle

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"

	opabundle "github.com/open-policy-agent/opa/v1/bundle"
)

// Signer signs bundles with a private key. A nil Signer signs nothing.
type Signer struct {
	KeyID     string // under which an agent's configuration lists PublicKey
	Algorithm string
	PublicKey string // PEM

	privateKey string
}

// NewSigner reads an RSA or a P-256 private key in PEM.
func NewSigner(privateKey []byte) (*Signer, error) {
	key := parsePrivateKey(privateKey)
	s := &Signer{KeyID: "overrule"}
	switch key := key.(type) {
	case *rsa.PrivateKey:
		s.Algorithm = "RS256"
	case *ecdsa.PrivateKey:
		if key.Curve == elliptic.P256() {
			s.Algorithm = "ES256"
		}
	}
	if s.Algorithm == "" {
		return nil, errors.New("it is not an unencrypted RSA or P-256 private key in PEM")
	}
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	s.PublicKey = string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))
	s.privateKey = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	return s, err
}

func parsePrivateKey(text []byte) crypto.Signer {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if key, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
			signer, _ := key.(crypto.Signer)
			return signer
		}
		if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
			return key
		}
		if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
			return key
		}
	}
	return nil
}

func (s *Signer) identity() []byte {
	if s == nil {
		return nil
	}
	return []byte(s.PublicKey)
}

func (s *Signer) sign(bundle *opabundle.Bundle) error {
	if s == nil {
		return nil
	}
	return bundle.GenerateSignature(opabundle.NewSigningConfig(s.privateKey, s.Algorithm, ""), s.KeyID, false)
}
