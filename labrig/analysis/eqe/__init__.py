"""From measured EQE curves to photocurrents, band gaps and predicted emission."""
