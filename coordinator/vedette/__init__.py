"""The coordinator. Its public interface is the `vedette` command; these modules are internal."""
