from tests import needs

needs.package("sklearn")
needs.package("tensorflow")
