import kotlinx.coroutines.flow.first
import kotlinx.serialization.Serializable
import kotlinx.serialization.json.JsonObject
import org.junit.jupiter.api.Test
import triplicate.Records
import triplicate.Space
import triplicate.TriplicateException
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertNull

class TypedTest : Lab() {
    @Serializable
    data class Address(val street: String = "", val postcode: String = "none")

    @Serializable
    data class Line(val sku: String, val qty: Int = 1)

    @Serializable
    data class Order(
        val customer: String,
        val id: String = "",
        val address: Address = Address(),
        val lines: List<Line> = emptyList(),
        val visits: Long = 0,
        val note: String? = "new",
    )

    @Serializable
    data class Numbered(val id: Int, var size: Double)

    private val Space.orders: Records<Order> get() = records("orders")

    @Test
    fun `concurrent updates of nested fields, items and counters all survive`() = onOneThread {
        val (a, b) = pair()
        a.orders.put("1", Order("Ada", lines = listOf(Line("tea"), Line("jam"))))
        a.transact { add("orders", "1", "visits", 1) }
        exchange(a, b)
        a.orders.update("1") {
            val lines = listOf(it.lines[0].copy(qty = 5), it.lines[1])
            it.copy(address = it.address.copy(street = "1 Mill Lane"), lines = lines, visits = it.visits + 2)
        }
        b.orders.update("1") {
            val lines = listOf(it.lines[0], it.lines[1].copy(qty = 7), Line("egg"))
            it.copy(address = it.address.copy(postcode = "N1"), lines = lines, visits = it.visits + 4)
        }
        exchange(a, b)
        val lines = listOf(Line("tea", 5), Line("jam", 7), Line("egg"))
        val merged = Order("Ada", "1", Address("1 Mill Lane", "N1"), lines, 7)
        assertEquals(merged to merged, a.orders.get("1") to b.orders.get("1"))
        assertEquals(emptyList(), a.conflicts())
    }

    @Test
    fun `a late update of a deleted record fails`() = onOneThread {
        val (a, b) = pair()
        a.orders.put("1", Order("Ada"))
        exchange(a, b)
        a.orders.delete("1")
        exchange(a, b)
        val late = assertFailsWith<TriplicateException.NotFound> { b.orders.update("1") { it.copy(visits = 1) } }
        assertEquals("record" to "orders/1", late.what to late.name)
        assertEquals(late, assertFailsWith { b.transact { update("orders", "1", mapOf("visits" to 1)) } })
        assertNull(b.orders.get("1"))
    }

    @Test
    fun `missing fields take defaults, which are not written, and unknown ones stay`() {
        val stored = """{"customer": "Ada", "address": {"street": "A", "floor": 2}, "lines": [{"sku": "a", "x": 1}]}"""
        space.put("orders", "1", json(stored))
        space.put("orders", "1", mapOf("vip" to true))
        assertEquals(Order("Ada", "1", Address("A"), listOf(Line("a"))), space.orders.get("1"))
        space.orders.update("1") { it.copy(address = Address("B"), lines = listOf(Line("a", 2)), note = null) }
        val written = """{"customer": "Ada", "address": {"street": "B", "floor": 2},
            "lines": [{"sku": "a", "x": 1, "qty": 2}], "vip": true, "note": null}"""
        assertEquals(json(written), space.get<JsonObject>("orders", "1"))
        assertNull(space.orders.get("1")!!.note)
    }

    @Test
    fun `the id is filled, and is neither stored nor changed`() {
        space.orders.put("1", Order("Ada"))
        space.orders.put("2", Order("Bob", id = "2"))
        assertEquals(emptyList(), space.query<String>("select id from orders where data ->> 'id' is not null"))
        assertEquals(listOf("1", "2"), space.orders.query("order by id").strict().map { it.id })
        assertFailsWith<TriplicateException.InvalidInput> { space.orders.update("1") { Order("Cy", id = "3") } }
        assertEquals("Ada", space.orders.get("1")?.customer)
    }

    @Test
    fun `an id that is no string is a field, and a record can be altered in place`() {
        val things = space.records<Numbered>("things")
        things.put("a", Numbered(7, 1.0))
        things.update("a") { it.apply { size = 2.0 } }
        assertEquals(listOf(Numbered(7, 2.0)), things.query().strict())
        assertEquals(listOf("real"), space.query<String>("select typeof(data ->> 'size') from things"))
    }

    @Test
    fun `a bad row is skipped and named`() = onOneThread {
        val orders = space.records<Order>("odd \"orders\"")
        orders.put("1", Order("Ada"))
        space.put("odd \"orders\"", "2", mapOf("visits" to 1))
        orders.put("3", Order("Cy"))
        val found = orders.query("where id > ? order by id desc", "0")
        assertEquals(listOf("Cy", "Ada"), found.records.map { it.customer })
        assertEquals(listOf("2"), found.skipped.map { it.id })
        for (read in listOf({ found.strict() }, { orders.get("2") }, { orders.update("2") { it } })) {
            val message = assertFailsWith<TriplicateException.InvalidInput> { read() }.message
            assertContains(message, Regex("record \"2\" in .*customer"))
        }
        assertEquals(found, orders.watch("where id > :id order by id desc", mapOf("id" to "0")).first())
        assertEquals(found.records.take(1), orders.query("where id = :id", mapOf("id" to "3")).strict())
        assertFailsWith<TriplicateException.InvalidInput> { space.records<Lab>("orders") }
    }

    @Test
    fun `typed calls join a larger transaction`() {
        val orders = space.orders
        space.transact {
            orders.putIn(this, "1", Order("Ada"))
            orders.updateIn(this, "1") { it.copy(visits = 1) }
            assertEquals(1L to null, orders.getIn(this, "1")?.visits to orders.get("1"))
        }
        assertFailsWith<IllegalStateException> { orders.update("1") { error("mine") } }
        assertEquals(1, space.log().size)
        assertEquals(Order("Ada", "1", visits = 1), orders.get("1"))
    }
}
