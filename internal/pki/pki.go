// Package pki issues and checks the certificates of a cluster. Each cluster is
// its own authority, and a certificate states its holder's name and role.
package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// Role says what kind of party holds a certificate.
type Role string

// The roles.
const (
	Authority Role = "authority"
	Manager   Role = "manager"
	Admin     Role = "admin"
	User      Role = "user"
	Drive     Role = "drive"
)

// HolderMark ends a user's name in a certificate. What follows only tells their certificates apart.
const HolderMark = "#"

// Identity is what a certificate says of its holder.
type Identity struct {
	Name string
	Role Role
}

// managerName is the host name in every manager's certificate and in no other,
// so that a manager may have any address and nobody else can pose as one.
const managerName = "manager.nasd.invalid"

// Credentials are a private key, its certificate, and the authority's.
type Credentials struct {
	key             ed25519.PrivateKey
	leaf, authority *x509.Certificate
}

// NewAuthority makes the credentials that issue all others of a new cluster.
func NewAuthority() (*Credentials, error) {
	template := newTemplate(Identity{"nasd cluster " + rand.Text(), Authority})
	template.IsCA, template.BasicConstraintsValid, template.MaxPathLenZero = true, true, true
	template.KeyUsage = x509.KeyUsageCertSign
	return sign(template, nil)
}

// Issue makes credentials for a party. Only the authority's can issue.
func (c *Credentials) Issue(holder Identity) (*Credentials, error) {
	if !c.leaf.IsCA {
		return nil, errs.New(errs.Permission, "the credentials of %s cannot issue others", c.Identity().Name)
	}
	template := newTemplate(holder)
	template.KeyUsage = x509.KeyUsageDigitalSignature
	template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	if holder.Role == Manager {
		template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
		template.DNSNames = []string{managerName}
	}
	return sign(template, c)
}

// newTemplate gives a certificate no end, so that no wrong clock can lock a
// cluster's owner out of it.
func newTemplate(holder Identity) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: holder.Name, OrganizationalUnit: []string{string(holder.Role)}},
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
}

// sign makes a key and its certificate, self-signed if issuer is nil.
func sign(template *x509.Certificate, issuer *Credentials) (*Credentials, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	parent, signer := template, key
	if issuer != nil {
		parent, signer = issuer.leaf, issuer.key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	if issuer == nil {
		parent = leaf
	}
	return &Credentials{key, leaf, parent}, err
}

// Identity returns the holder's name and role.
func (c *Credentials) Identity() Identity { return IdentityOf(c.leaf) }

// Equal reports whether both are the same certificate.
func (c *Credentials) Equal(other *Credentials) bool { return c.leaf.Equal(other.leaf) }

// IdentityOf reads the holder from a verified certificate.
func IdentityOf(cert *x509.Certificate) Identity {
	holder := Identity{Name: cert.Subject.CommonName}
	if units := cert.Subject.OrganizationalUnit; len(units) == 1 {
		holder.Role = Role(units[0])
	}
	return holder
}

// TLS returns the settings for either end of a connection to a manager.
func (c *Credentials) TLS() *tls.Config {
	pool := x509.NewCertPool()
	pool.AddCert(c.authority)
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{c.leaf.Raw}, PrivateKey: c.key, Leaf: c.leaf}},
		RootCAs:                pool,
		ClientCAs:              pool,
		ClientAuth:             tls.RequireAndVerifyClientCert,
		ServerName:             managerName,
		SessionTicketsDisabled: true,
	}
}

// MarshalText writes three PEM blocks: the holder's certificate, the
// authority's, and the private key. The result is a secret.
func (c *Credentials) MarshalText() ([]byte, error) {
	key, err := x509.MarshalPKCS8PrivateKey(c.key)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.leaf.Raw})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.authority.Raw})...)
	return append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), err
}

// UnmarshalText reads what MarshalText wrote.
func (c *Credentials) UnmarshalText(text []byte) error {
	pair, err := tls.X509KeyPair(text, text)
	if err != nil {
		return errs.New(errs.Corrupt, "damaged credentials: %w", err)
	}
	key, ok := pair.PrivateKey.(ed25519.PrivateKey)
	if !ok || len(pair.Certificate) != 2 {
		return errs.New(errs.Corrupt, "these are not the credentials of a nasd cluster")
	}
	authority, err := x509.ParseCertificate(pair.Certificate[1])
	if err != nil {
		return errs.New(errs.Corrupt, "damaged credentials: %w", err)
	}
	*c = Credentials{key, pair.Leaf, authority}
	return nil
}
